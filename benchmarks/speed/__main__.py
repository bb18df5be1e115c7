"""Speed and memory beside the peers, in one run. Use an otherwise idle machine.

    python -m benchmarks.speed [macho] [joint] [batch] [scaling] [arithmetic] [startup]
                               [carma] [lags] [lag-scaling] [million]

All but the last four run by default. The peers are installed into an environment, .venv-peers,
on first use.
"""

import os
import platform
from pathlib import Path

import click

from quasarmix.core.display import text_table
from . import lags, scaling, second_order, startup, throughput

SECTIONS = {
    "macho": throughput.effective_draws,
    "joint": throughput.joint_draws,
    "batch": throughput.surveys,
    "scaling": scaling.with_epochs,
    "arithmetic": scaling.against_arithmetic,
    "startup": startup.commands,
    "carma": second_order.effective_draws,
    "lags": lags.against_peers,
    "lag-scaling": lags.with_epochs,
    "million": scaling.with_a_million_epochs,
}


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()


@click.command(help=__doc__)
@click.argument("sections", nargs=-1, type=click.Choice(list(SECTIONS)))
def main(sections: tuple[str, ...]) -> None:
    click.echo(f"{processor()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in sections or list(SECTIONS)[:-4]:
        click.echo(f"\n{SECTIONS[name].__doc__}")
        click.echo("\n".join(text_table(SECTIONS[name]())))


if __name__ == "__main__":
    main()
