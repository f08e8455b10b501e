"""`eigenwatch identify`."""

from typing import Annotated

import typer

from eigenwatch.cli.analysis_options import Cluster, MaxFrequency, MinFrequency, ResultFolder, ratio
from eigenwatch.cli.modes_output import show_modes
from eigenwatch.cli.options import Json, Overwrite, RecordOptions, Sources, with_record_options


def _count(text: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="N", help=f"{text} By default chosen from the data.")


@with_record_options
def identify(
    sources: Sources,
    records: RecordOptions,
    output: ResultFolder = None,
    max_frequency: MaxFrequency = None,
    min_frequency: MinFrequency = None,
    inputs: Annotated[
        str | None, typer.Option(metavar="LIST", help="Channels that measure an excitation.")
    ] = None,
    input_approach: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="input (i), residual (ii), joint (iii), weighted (iv, the default) or ignore (v).",
        ),
    ] = None,
    method: Annotated[
        str, typer.Option(metavar="ssi|efdd|plscf", help="Subspace, or a second opinion.")
    ] = "ssi",
    weighting: Annotated[
        str,
        typer.Option(
            metavar="cva|upc|br",
            help="Canonical variates, unweighted principal components, or balanced realisation.",
        ),
    ] = "cva",
    decimation: Annotated[int | None, _count("Keep every N-th sample, after filtering.")] = None,
    block_rows: Annotated[int | None, _count("Decimated samples in past and future.")] = None,
    past_channels: Annotated[int | None, _count("Channels in the past; 0: references.")] = None,
    max_order: Annotated[int | None, _count("The highest model order.")] = None,
    order_step: Annotated[int, typer.Option(metavar="N", help="Try every N-th order.")] = 2,
    max_damping: Annotated[
        str, typer.Option(metavar="RATIO", help="Poles damped more are no modes.")
    ] = "20%",
    uncertainty: Annotated[bool, typer.Option(help="Compute standard deviations.")] = True,
    remove_harmonics: Annotated[
        bool, typer.Option("--remove-harmonics", help="First track and subtract harmonics.")
    ] = False,
    synchronise: Annotated[
        bool, typer.Option("--synchronise", help="Correct channels that are late or drift.")
    ] = False,
    cluster: Cluster = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Find the modes of one setup or of a campaign.

    Example:
        eigenwatch identify setup_*.csv --references top_x,top_y -o modes
    """
    from eigenwatch.workflows.common.output_folder import MODE_FILES, check_folder, write_modes
    from eigenwatch.workflows.identification.identify import identify as find_modes

    if output:
        check_folder(output, MODE_FILES, overwrite=overwrite)
    modes = find_modes(
        sources,
        min_frequency=min_frequency,
        max_frequency=max_frequency,
        inputs=inputs,
        input_approach=input_approach,
        method=method.lower(),
        weighting=weighting.lower(),
        decimation=decimation,
        block_rows=block_rows,
        past_channels=past_channels,
        max_order=max_order,
        order_step=order_step,
        max_damping=ratio(max_damping, "--max-damping"),
        uncertainty=uncertainty,
        remove_harmonics=remove_harmonics,
        synchronise=synchronise,
        cluster=cluster,
        progress=True,
        **records,
    )
    if output:
        write_modes(modes, output, overwrite=overwrite)
    show_modes(modes, output, json=json)


COMMANDS = [identify]
