"""This module is the command `eigenwatch doctor`."""

import typer

from eigenwatch.cli.options import Json
from eigenwatch.cli.output import print_json, print_line, print_table

FAULT_FOUND = 1


def doctor(json: Json = False) -> None:
    """Report this machine's devices, time the particle filters, and check a GPU against the CPU.

    Example:
        eigenwatch doctor
    """
    from eigenwatch.workflows.doctor import examine

    report = examine()
    if json:
        print_json(report)
    else:
        print_line(", ".join(f"{name} {version}" for name, version in report["versions"].items()))
        print_line(f"CPU: {report['cpu']['name']}, {report['cpu']['cores']} cores")
        print_line(f"Compiled kernels: {report['cpu']['kernel_cache'] or 'cannot be kept on disk'}")
        for gpu in report["gpus"]:
            size = f"{gpu['memory_bytes'] / 2**30:.1f} GiB"
            print_line(f"GPU: {gpu['name']}, sm_{gpu['capability']}, {size}")
        if report["why_no_gpu"]:
            print_line(f"GPU: none in use; {report['why_no_gpu']}")
        print_line()
        formats = {"cpu_seconds": ".3f", "gpu_seconds": ".3f", "difference": ".1e", "verdict": ""}
        rows = [
            (
                check["name"],
                *("-" if check[k] is None else f"{check[k]:{f}}" for k, f in formats.items()),
            )
            for check in report["checks"]
        ]
        print_table(("kernel", "CPU s", "GPU s", "difference", "verdict"), rows, left=[0, 4])
        if report["to_send"]:
            print_line()
            print_line("Few GPUs have been tried. Please send these lines to the developers:")
            for line in report["to_send"]:
                print_line(f"    {line}")
    if not report["healthy"]:
        raise typer.Exit(FAULT_FOUND)


COMMANDS = [doctor]
