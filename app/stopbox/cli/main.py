"""The commands and their options. Each imports what it needs, so that `--help` is quick."""

from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from stopbox import logs
from stopbox.cli.calibrate.command import CalibrateCommand
from stopbox.cli.failure import BAD_INPUT, CANNOT_RUN, fail
from stopbox.cli.quote.command import QuoteCommand
from stopbox.settings import QueueName, Settings

commands = typer.Typer(
    help="Prices options with early exercise, and says when to stop.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"stopbox {version('stopbox')}")
        raise typer.Exit


@commands.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    pass


@commands.command()
def serve(
    host: Annotated[str | None, typer.Option(show_default="127.0.0.1")] = None,
    port: Annotated[int | None, typer.Option(min=0, max=65535, show_default="8000")] = None,
    data_dir: Annotated[
        Path | None, typer.Option(help="For the embedded Valkey.", show_default="stopbox-data")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=0, max=256, help="0 for none.", show_default="1")
    ] = None,
    short_workers: Annotated[
        int | None,
        typer.Option(
            min=0, max=256, help="More, for short jobs only.", show_default="1 with workers"
        ),
    ] = None,
) -> None:
    """Run the API, its workers and, unless STOPBOX_REDIS_URL is set, the embedded Valkey."""
    from stopbox.cli.serve import run_service

    run_service(
        _settings(
            host=host, port=port, data_dir=data_dir, workers=workers, short_workers=short_workers
        )
    )


@commands.command()
def worker(
    queue: Annotated[
        QueueName | None, typer.Option(help="Take jobs from this queue only.", show_default="both")
    ] = None,
) -> None:
    """Run one job worker on STOPBOX_REDIS_URL."""
    from stopbox.jobs.shutdown import exit_on_signals

    exit_on_signals()
    settings = _settings(queue=queue)
    if settings.redis_url is None:
        fail(BAD_INPUT, "Set STOPBOX_REDIS_URL to the Redis that the API uses.")
    from stopbox.cli.serve import require_suitable_store

    require_suitable_store(settings.redis_url)
    from stopbox.jobs.worker import run_worker

    run_worker(settings, settings.redis_url)


RequestFile = Annotated[Path, typer.Argument(help="A request in JSON, or - for standard input.")]
ModelFile = Annotated[Path | None, typer.Option(help="The model, as `stopbox calibrate` wrote it.")]
DatasetFile = Annotated[Path | None, typer.Option(help="The paths for a dataset model.")]
ReadAs = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUE", help="How to read the dataset, as for an upload."),
]


@commands.command()
def price(
    file: RequestFile,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result object.")] = False,
    model: ModelFile = None,
    dataset: DatasetFile = None,
    read: ReadAs = None,
    policy: Annotated[Path | None, typer.Option(help="Value this policy; learn nothing.")] = None,
    save_policy: Annotated[Path | None, typer.Option(help="Write the policy here.")] = None,
) -> None:
    """Price one request, with no server."""
    _settings()
    from stopbox.cli.price import price_file

    price_file(file, as_json, dataset, read or [], policy, save_policy, model)


@commands.command()
def explain(
    file: RequestFile, model: ModelFile = None, dataset: DatasetFile = None, read: ReadAs = None
) -> None:
    """Print a request's contract as its dated events, and price nothing."""
    _settings()
    from stopbox.cli.price import explain_file

    explain_file(file, model, dataset, read or [])


commands.command("quote")(QuoteCommand)
commands.command("calibrate")(CalibrateCommand)


@commands.command()
def warm() -> None:
    """Compile the kernels now, so that no later start has to."""
    _settings()
    from stopbox.jobs.warm import warm_up

    warm_up()


@commands.command()
def repair(
    data_dir: Annotated[
        Path | None, typer.Option(help="Of the embedded Valkey.", show_default="stopbox-data")
    ] = None,
) -> None:
    """Save what can be saved of a damaged data folder, and keep a copy of the damaged files."""
    from stopbox.store.embedded import CannotStart
    from stopbox.store.repair import repair_folder

    try:
        for line in repair_folder(_settings(data_dir=data_dir).data_dir):
            print(line)
    except CannotStart as error:
        fail(CANNOT_RUN, str(error))


def _settings(**options: Any) -> Settings:
    """The environment's settings, overridden by the options that were given."""
    try:
        settings = Settings(**{name: value for name, value in options.items() if value is not None})
    except ValidationError as error:
        lines = (
            f"STOPBOX_{str(bad['loc'][0]).upper()}: {bad['msg'].removeprefix('Value error, ')}"
            for bad in error.errors()
        )
        fail(BAD_INPUT, *lines)
    logs.configure(settings.log_level, settings.log_format)
    return settings


def main() -> None:
    commands(prog_name="stopbox")
