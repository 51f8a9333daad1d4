"""The commands: each calls one public function."""

import atexit
import functools
import gc
import json
import signal
import sys
from pathlib import Path
from typing import Any, NoReturn

import click

import epinet
from epinet.cli import steps
from epinet.cli.options import choosing, figure_format_option, forecasting, running, set_option
from epinet.cli.steps import Destination
from epinet.errors import ControllerError, InputError
from epinet.files import noting_files_read
from epinet.messages import message_paragraphs, sorted_out
from epinet.simulation import forks

_OUT_OF_MEMORY = (
    "error: out of memory, perhaps because other programs hold some; close those, or use fewer "
    "workers, record less, or make the largest table smaller"
)


class _Commands(click.Group):
    """Ends a user's mistake with a message and code 2, and an interruption with code 130."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with steps.showing_the_log(), noting_files_read() as ctx.meta[steps.INPUTS]:
                return super().invoke(ctx)
        except InputError as error:
            _stop(f"error: {error}", 2)
        except OSError as error:
            if isinstance(error, BrokenPipeError):  # click ends quietly on that.
                raise
            _stop(f"error: {error}", 2)
        except MemoryError:
            _stop(_OUT_OF_MEMORY, 2)
        except KeyboardInterrupt:
            _stop("\ninterrupted; no result was written", 130)


def _stop(message: str, code: int) -> NoReturn:
    click.echo(message, err=True)
    sys.exit(code)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(epinet.__version__, prog_name="epinet")
def commands() -> None:
    """Simulate an epidemic on a network of regions, and design the policies that contain it.

    A SCENARIO is a YAML file, or a bundled name such as paper/regional (see `epinet list`).
    """


def main() -> None:
    forks.allow()
    # Imports make millions of objects and free none, so the cycle collector need seldom look.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    # So that SIGTERM also clears away a half-written folder.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    commands(prog_name="epinet")


@commands.command("run")
@click.argument("scenario")
@choosing
@click.option("--reproduction", is_flag=True, help="Also compute reproduction numbers.")
@running
def run_command(scenario: str, **options: Any) -> None:
    """Run a scenario and save the result."""
    destination = Destination(options["out"], "run", [scenario], ["run", scenario])
    (loaded,) = steps.prepare([scenario], destination, options)
    study = functools.partial(epinet.run, loaded)
    steps.carry_out(study, "members", destination, options)


@commands.command("compare")
@click.argument("scenarios", nargs=-1, required=True, metavar="SCENARIO...")
@choosing
@click.option("--reproduction", is_flag=True, help="Also compute reproduction numbers.")
@click.option(
    "--front",
    type=Path,
    metavar="DIR",
    help="Set each against the best points in this result of optimize.",
)
@running
def compare_command(scenarios: tuple[str, ...], **options: Any) -> None:
    """Run scenarios on the same draws, and compare each with the first."""
    words = ["compare", *(Path(source).name for source in scenarios[:3])]
    destination = Destination(options["out"], "comparison", words, ["compare", *scenarios])
    loaded = steps.prepare(scenarios, destination, options)
    study = functools.partial(epinet.compare, loaded, front=options["front"])
    steps.carry_out(study, "members", destination, options)


@commands.command("stress")
@click.argument("scenarios", nargs=-1, required=True, metavar="SCENARIO...")
@click.option(
    "--under",
    required=True,
    metavar="SCENARIO",
    help="The scenario whose surveillance and frictions to use.",
)
@choosing
@running
def stress_command(scenarios: tuple[str, ...], under: str, **options: Any) -> None:
    """Run policies under each friction of the real world in turn, and under all together."""
    words = ["stress", *(Path(source).name for source in scenarios[:3])]
    destination = Destination(options["out"], "stress", words, ["stress", under, *scenarios])
    loaded = steps.prepare(scenarios, destination, options)
    study = functools.partial(epinet.stress, loaded, under)
    steps.carry_out(study, "members", destination, options)


def _experiment(name: str, summary: str) -> None:
    @commands.command(name, help=f"{summary} An interrupted one goes on when run again.")
    @click.argument("scenario")
    @choosing
    @running
    def command(scenario: str, **options: Any) -> None:
        destination = Destination(options["out"], name, [name, scenario], [name, scenario])
        (loaded,) = steps.prepare([scenario], destination, options)
        with steps.checkpoint_file(name, loaded, destination) as checkpoint:
            study = functools.partial(getattr(epinet, name), loaded, checkpoint=checkpoint)
            steps.carry_out(study, "runs", destination, options)


_experiment("sweep", "Run the grid or list of settings in a scenario's sweep section.")
_experiment("sensitivity", "Find which settings in a scenario's sensitivity section matter.")
_experiment("optimize", "Search for the best policy, as a scenario's optimize section says.")


@commands.command("fit")
@click.argument("network")
@click.argument("data", nargs=-1, required=True)
@click.option("--until", metavar="DATE", help="Use nothing published for a later day.")
@click.option(
    "--method",
    type=click.Choice(["weighted", "paper"]),
    help="Fit daily counts, or follow the paper.  [default: weighted]",
)
@click.option("--tau", type=float, help="Daily rate of detection.  [default: 0.07]")
@click.option(
    "--lockdown",
    type=float,
    metavar="LEVEL",
    help="How locked down the last day is, from 0 to 1. Policies need it.",
)
@set_option
@running
def fit_command(network: str, data: tuple[str, ...], **options: Any) -> None:
    """Fit the paper's model, and the days on which it changed, to surveillance files or folders.

    NETWORK is a bundled name, or a network, regions or scenario file.
    """
    given = {
        key: options[key]
        for key in ("until", "method", "tau", "lockdown")
        if options[key] is not None
    }
    words, dates = ["fit", network], steps.dates_among(options)
    destination = Destination(options["out"], "fit", words, [*words, *data], dates)
    destination.folder()
    study = functools.partial(epinet.fit, network, data, options["settings"] | given)
    steps.carry_out(study, "regions", destination, options)


@commands.command("calibrate")
@click.option("--until", metavar="DATE", help="Use nothing published for a later day.")
@click.option(
    "--replay-from",
    metavar="DATE",
    help="Also write a scenario that follows what happened from then.",
)
@forecasting
def calibrate_command(scenario: str, data: tuple[str, ...], **options: Any) -> None:
    """Fit a model to the data, with the uncertainty that remains, and forecast.

    SCENARIO is a prior of your own. A network, a regions table, or a scenario without a
    surveillance section gets one that is made from the data. DATA are surveillance files, or
    folders of them.
    """
    prior, _, destination, arguments = steps.prepare_forecast("calibrate", scenario, data, options)
    study = functools.partial(
        epinet.calibrate, prior, data, **arguments, replay_from=options["replay_from"]
    )
    steps.carry_out(study, "days", destination, options)


@commands.command("backtest")
@click.option("--from", "since", metavar="DATE", help="The date of the first forecast.")
@click.option("--until", metavar="DATE", help="The date of the last forecast, at the latest.")
@forecasting
def backtest_command(scenario: str, data: tuple[str, ...], **options: Any) -> None:
    """Forecast from each past week, and score it. An interrupted one goes on when run again."""
    prior, stated, destination, arguments = steps.prepare_forecast(
        "backtest", scenario, data, options
    )
    with steps.checkpoint_file("backtest", stated, destination) as checkpoint:
        arguments |= {"since": options["since"], "checkpoint": checkpoint}
        study = functools.partial(epinet.backtest, prior, data, **arguments)
        steps.carry_out(study, "rounds", destination, options)


@commands.command("observe")
@click.argument("scenario")
@click.option("--out", type=Path, required=True, metavar="FILE.csv", help="The new file to write.")
@click.option(
    "--noise",
    type=float,
    help="Of counts, beyond Poisson; 0 is exact.  [default: each series' own, or 0.15]",
)
@click.option("--seed", type=int, default=1, metavar="N", help="Seed of the noise.  [default: 1]")
@set_option
def observe_command(
    scenario: str, out: Path, noise: float | None, seed: int, settings: dict[str, str]
) -> None:
    """Write the surveillance table of a simulated epidemic, to try `calibrate` or `fit` on."""
    from epinet.io.results.folders import new_file
    from epinet.tables.csv_files import csv_bytes

    table = epinet.observe(epinet.load_scenario(scenario, settings), noise=noise, seed=seed)
    new_file(out, csv_bytes(table))
    click.echo(f"wrote {out}")


@commands.command("validate")
@click.argument("scenario")
@click.argument("data", nargs=-1)
@choosing
def validate_command(scenario: str, data: tuple[str, ...], **options: Any) -> None:
    """Check a scenario, try it on a few members, and describe what was read.

    Three members run from start to end, and up to 20,000 for one day, so only a fault of a rarer
    member is left for `run` to find. This runs the scenario's plugins.

    With DATA, or given a surveillance file alone, describe what would be read from it.
    """
    from epinet.checking.data import checked_and_described
    from epinet.surveillance.sources import is_surveillance_path

    if data or is_surveillance_path(scenario):
        description, messages = checked_and_described(scenario, data or None, options["settings"])
    else:
        description, messages = checked_and_described(
            steps.scenario_from(scenario, options), None, {}
        )
    said = sorted_out(messages)
    click.echo("\n\n".join([description, *message_paragraphs((), said["assumptions"])]))
    steps.warn(said["warnings"])


@commands.command("report")
@click.argument("folder", type=Path, metavar="DIR")
@click.option("--outlines", type=Path, metavar="FILE", help="GeoJSON for the map.")
@figure_format_option
def report_command(folder: Path, outlines: Path | None, figure_format: Any) -> None:
    """Draw the figures and report of a saved result, without running it again."""
    click.echo(f"wrote {epinet.report(folder, outlines=outlines, figure_format=figure_format)}")


@commands.command("schema")
def schema_command() -> None:
    """Print the JSON Schema of scenario files, for an editor."""
    click.echo(json.dumps(epinet.scenario_schema(), indent=1))


@commands.command("list")
@click.argument("plugins", nargs=-1, metavar="[PLUGIN.py]...")
def list_command(plugins: tuple[str, ...]) -> None:
    """Show the bundled scenarios, networks and models, and all controllers."""
    click.echo(epinet.catalogue(plugins))


@commands.command("check")
@click.argument("plugin", metavar="PLUGIN.py")
@click.option("--scenario", help="Take the network, model and settings from this scenario.")
@set_option
def check_command(plugin: str, scenario: str | None, settings: dict[str, str]) -> None:
    """Try a plugin's controllers for hidden faults. Exits with 1 if it finds one."""
    try:
        findings = epinet.check_controller(plugin, settings, scenario=scenario)
    except ControllerError as error:
        _stop(f"fault: {error}", 1)
    click.echo("\n".join(f"ok: {finding}" for finding in findings))


@commands.command("new")
@click.argument("kind", metavar="{study|plugin|COUNTRY}")
@click.argument("path", type=Path, required=False)
def new_command(kind: str, path: Path | None) -> None:
    """Write a working study, or a plugin with its scenario and test, to edit.

    `study` is of an invented country. A COUNTRY is a bundled one, such as belgium, and its study
    goes into a folder of that name unless PATH is given.
    """
    if kind not in ("study", "plugin"):
        from epinet.cli.starters import country_network

        files = epinet.new_study(path or country_network(kind).rpartition("/")[2], kind)
    elif path is None:
        raise click.UsageError("Missing argument 'PATH'.")
    else:
        files = epinet.new_study(path) if kind == "study" else epinet.new_plugin(path)
    click.echo("\n".join(f"wrote {file}" for file in files))
    if kind != "plugin":
        click.echo(f"\nNext: epinet compare {files[-2]} {files[-1]}")
    else:
        click.echo(
            f"\nNext: epinet check {files[0]}\nThen: epinet compare italy/regional {files[1]}"
        )
