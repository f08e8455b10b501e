"""The modes of the Z24 bridge and of the small measured sets, with no tuning setting."""

import tempfile
from dataclasses import dataclass

import numpy as np

import eigenwatch as ew
from benchmarks.cases import identify, print_table, records_of
from benchmarks.measured_sets.records import (
    Z24_RATE_HZ,
    Z24_RESERVED,
    Z24_SCENARIOS,
    AbsentError,
    data_folder,
    records_folder,
    z24_setups,
)
from benchmarks.peers import run_peer, save_records

# Where Z24's five main modes lie in any scenario, in hertz (model-labelled). The third and the
# fourth share a range, because the damage moves them by more than the gap between them.
MAIN_RANGES = ((3.5, 4.1, 1), (4.5, 5.3, 1), (9.0, 10.7, 2), (11.3, 13.1, 1))
PARTNER = 0.03  # of the frequency
EVERY, FIXED, ROVING = [0, 1, 2, 3, 4], [0, 2, 3], [1, 4]
# pyOMA takes several times as long as the rest, so it gets only the first scenarios.
PEER_ORDER, PEER_SCENARIOS = 60, 2
PAINTER_STREET, PAINTER_SUFFIX = "ferndaleoffshore_08dec2016_us20007z6r", "_ce89324p.zip"
PAINTER_DEVELOPMENT = (PAINTER_STREET, "nc73821036")
# Each with its file, its options, and the reference frequencies in hertz.
SMALL_SETS = {
    "wind turbine, parked": ("wind-turbine/parked.csv", {}, (0.23, 0.75, 1.34)),
    # Its notebook gives only the damping, 0.24 %. The frequency is that of the spectrum's peak.
    "wind turbine, after a rotor stop": ("wind-turbine/rotor_stop.csv", {}, (0.29,)),
    "test bridge": (
        "test-bridge/load-test.csv.gz",
        {},
        (5.8, 10.8, 12.7, 13.7, 16.3, 17.3, 25),
    ),
    "wireless nodes": ("wireless-nodes/nodes.csv", {"rate": 100}, (2.7, 3.9, 7.9, 9.9)),
    "phone on a slab": ("phone-slab/phone.csv", {}, (17.85,)),
    "shake table": ("shake-table/northridge.csv", {"inputs": "ground"}, (3.70, 11.1, 16.6)),
    "flutter rig": ("flutter-rig/Measured_data.mat", {"rate": 5_000}, (2.22, 2.91)),
}


def firm(modes):
    return modes.isel(mode=modes.grade.values == "firm")


def main_modes(modes):
    """The places of the five main modes, or None unless each is there once."""
    frequency, places = modes.frequency.values, []
    for low, high, count in MAIN_RANGES:
        inside = np.flatnonzero((frequency > low) & (frequency < high))
        if len(inside) != count:
            return None
        places += list(inside)
    return places


def z24_halves(scenario, references):
    files = z24_setups(scenario)
    return [identify(files[k::2], rate=Z24_RATE_HZ, references=references) for k in (0, 1)]


@dataclass
class Halves:
    """One scenario's odd setups against its even ones. Differences are in stated deviations."""

    complete: int
    firm: int
    unpartnered: int
    tentative: int
    frequency: list[float]
    damping: list[float]


def compare_halves(odd, even):
    halves, differences = [firm(odd), firm(even)], {"frequency": [], "damping": []}
    places = [main_modes(half) for half in halves]
    if None not in places:
        first, second = (half.isel(mode=at) for half, at in zip(halves, places, strict=True))
        for name, found in differences.items():
            spread = np.hypot(first[f"{name}_std"].values, second[f"{name}_std"].values)
            found += list((first[name].values - second[name].values) / spread)
    near = np.abs(np.log(halves[0].frequency.values[:, None] / halves[1].frequency.values))
    near = near < PARTNER
    alone = int(np.sum(~near.any(axis=0)) + np.sum(~near.any(axis=1)))
    tentative = odd.sizes["mode"] + even.sizes["mode"] - sum(near.shape)
    return Halves(2 - places.count(None), sum(near.shape), alone, tentative, **differences)


def halves_row(label, scenarios):
    total = {name: sum(getattr(each, name) for each in scenarios) for name in ("firm", "tentative")}
    alone = sum(each.unpartnered for each in scenarios)
    cover = [
        np.abs(np.concatenate([getattr(each, name) for each in scenarios])) < 1.96
        for name in ("frequency", "damping")
    ]
    return (
        label,
        f"{sum(each.complete for each in scenarios)} of {2 * len(scenarios)}",
        f"{alone} of {total['firm']} ({alone / total['firm']:.1%})",
        total["tentative"],
        f"{np.mean(cover):.1%} (frequency {cover[0].mean():.0%}, damping {cover[1].mean():.0%})",
    )


def roving_entries(shapes):
    """Shapes (…, channel) over their fit to the references, as (…, setup, roving channel)."""
    references = shapes[..., : len(FIXED)]
    pivot = np.take_along_axis(references, np.abs(references).argmax(axis=-1)[..., None], -1)
    scale = np.linalg.norm(references, axis=-1, keepdims=True) * pivot / np.abs(pivot)
    return (shapes[..., len(FIXED) :] / scale).reshape(*shapes.shape[:-1], -1, len(ROVING))


def scatter(entries):
    """The RMS difference of (…, setup, channel) from the mean over the setups."""
    return np.sqrt(np.mean(np.var(entries, axis=-2, ddof=1), axis=-1))


def roving_agreement(modes):
    """Per main mode: the scatter of the two unmoved channels, and the same in stated deviations."""
    shapes = modes["shape"].values
    parts = np.stack([shapes.real, shapes.imag])[..., len(FIXED) :]
    stds = np.stack([modes.shape_real_std, modes.shape_imag_std])[..., len(FIXED) :]
    parts, stds = (each.reshape(2, len(shapes), -1, len(ROVING)) for each in (parts, stds))
    # The channel on which a shape is normalised has no deviation, and is left out.
    weights = np.where(stds > 1e-9, np.maximum(stds, 1e-9) ** -2, 0)
    mean = np.sum(weights * parts, axis=2, keepdims=True) / weights.sum(axis=2, keepdims=True)
    count = np.sum(weights > 0, axis=2, keepdims=True)
    deviations = (parts - mean) * np.sqrt(weights * count / (count - 1))
    deviations = np.where(weights > 0, deviations, np.nan)
    return scatter(roving_entries(shapes)), deviations.swapaxes(0, 1).reshape(len(shapes), -1)


def peer_scatter(files, modes):
    """That of pyOMA's PreGER with our settings: the median over the upper half of its orders.

    At each order it is given the pole within 3 % whose shape at the references is most like ours.
    """
    records = [each[:, FIXED + ROVING] for each in records_of(ew.open(files, rate=Z24_RATE_HZ))]
    records = [(each - each.mean(axis=0)) / records[0].std() for each in records]
    job = {key: modes.settings["bands"][-1][key] for key in ("decimation", "block_rows")}
    job |= {"rate": Z24_RATE_HZ, "n_references": len(FIXED), "max_order": PEER_ORDER}
    with tempfile.TemporaryDirectory() as folder:
        poles = run_peer("pyOMA PreGER", save_records(records, folder), **job)[1]
    upper, found = slice(PEER_ORDER // 2, None), []
    for frequency, shape in zip(modes.frequency.values, modes["shape"].values, strict=True):
        by_order = []
        for own, shapes in zip(poles["frequency"][upper], poles["shapes"][upper], strict=True):
            near = shapes[np.abs(own / frequency - 1) < PARTNER]
            if len(near):
                fixed = near[:, : len(FIXED)]
                alike = np.abs(fixed.conj() @ shape[: len(FIXED)]) / np.linalg.norm(fixed, axis=1)
                by_order.append(scatter(roving_entries(near[alike.argmax()])))
        found.append(np.median(by_order) if by_order else np.nan)
    return found


def roving_rows(scenarios):
    ours, deviations, theirs = [], [], []
    for files in map(z24_setups, scenarios):
        modes = firm(identify(files, rate=Z24_RATE_HZ, references=FIXED))
        if places := main_modes(modes):
            modes = modes.isel(mode=places)
            own, in_deviations = roving_agreement(modes)
            ours.append(own)
            deviations.append(in_deviations)
            theirs.append(peer_scatter(files, modes))
    deviations = np.ma.masked_invalid(np.hstack(deviations))
    for k, own in enumerate(deviations):
        yield (
            k + 1,
            f"{len(ours)} of {len(scenarios)}",
            f"{np.sqrt(np.mean(own**2)):.2f}",
            f"{np.mean(np.abs(own) < 1.96):.0%}",
            f"{np.median(ours, axis=0)[k]:.3f}",
            f"{np.nanmedian(theirs, axis=0)[k]:.3f}",
        )


def painter_street(event):
    path = records_folder() / "painter-street" / f"{event}{PAINTER_SUFFIX}"
    if not path.is_file():
        raise AbsentError(f"no record {path}")
    return path, {"channels": "Chan 3,Chan 7", "inputs": "Chan 3"}


def described(modes):
    """Frequency and damping of each, with tentative modes in italics."""
    values = zip(modes.frequency.values, modes.damping.values, modes.grade.values, strict=True)
    texts = [("*" * (g != "firm"), f"{f:.3g} ({100 * z:.2g} %)") for f, z, g in values]
    return ", ".join(mark + text + mark for mark, text in texts) or "none"


def nearest_modes(modes, wanted):
    """For each wanted frequency the nearest mode within 3 %, and None if there is none."""
    distance = np.abs(modes.frequency.values / np.array(wanted)[:, None] - 1)
    return [int(row.argmin()) if row.min(initial=1) < PARTNER else None for row in distance]


def small_row(name, path, options, wanted):
    modes = identify(path, **options)
    places = nearest_modes(modes, wanted)
    matched = modes.isel(mode=[k for k in places if k is not None])
    others = modes.drop_sel(mode=matched.mode)
    n_firm = firm(others).sizes["mode"]
    missed = [f"{hertz:g}" for hertz, k in zip(wanted, places, strict=True) if k is None]
    return (
        name,
        " ".join(f"`--{option} {value}`" for option, value in options.items()) or "none",
        ", ".join(f"{hertz:g}" for hertz in wanted),
        described(matched),
        ", ".join(missed) or "none",
        f"{n_firm} / {others.sizes['mode'] - n_firm}",
    )


def event_row(event):
    path, options = painter_street(event)
    try:
        modes = identify(path, **options)
    except ew.InputError as error:
        return event, f"refused: {str(error).partition(': ')[2]}"
    return event, described(modes.isel(mode=modes.frequency.values < 7))


def main(reserved):
    scenarios = Z24_RESERVED if reserved else Z24_SCENARIOS
    print("Z24, odd setups against even ones, with all five channels as references.\n")
    halves = [compare_halves(*z24_halves(scenario, EVERY)) for scenario in scenarios]
    print_table(
        (
            "scenarios",
            "halves with the five main modes firm, once each",
            "firm modes with no firm partner within 3 %",
            "tentative modes",
            "the main modes' 95 % intervals cover the difference",
        ),
        [halves_row(f"{scenarios[0]} to {scenarios[-1]}", halves)],
    )
    print(
        "\nZ24, all setups, with channels 0, 2 and 3 as references. Channels 1 and 4 did not move, "
        "so their entries should agree. Scatter is relative to the references' norm, and is the "
        f"median over scenarios {scenarios[0]} to {scenarios[PEER_SCENARIOS - 1]}.\n"
    )
    print_table(
        (
            "main mode",
            "scenarios",
            "scatter / stated deviation",
            "within 95 % intervals",
            "scatter",
            "scatter of pyOMA's PreGER",
        ),
        roving_rows(scenarios[:PEER_SCENARIOS]),
    )
    if not reserved:
        print("\nFrequencies in hertz, with the damping. Tentative modes are in italics.\n")
        print_table(
            ("record", "options", "reference", "found", "missed", "others: firm / tentative"),
            (
                small_row(name, data_folder() / file, options, wanted)
                for name, (file, options, wanted) in SMALL_SETS.items()
            ),
        )
    files = sorted(records_folder().glob(f"painter-street/*{PAINTER_SUFFIX}"))
    events = [file.name.removesuffix(PAINTER_SUFFIX) for file in files]
    print('\nPainter Street with `--channels "Chan 3,Chan 7" --inputs "Chan 3"`.\n')
    print_table(
        ("event", "modes below 7 Hz (tentative ones in italics)"),
        (event_row(event) for event in events if (event in PAINTER_DEVELOPMENT) != reserved),
    )
