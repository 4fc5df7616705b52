"""`stopbox price` and `stopbox explain`: one request, from files, in this process."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import cast

from pydantic import TypeAdapter
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from stopbox.api.reading import Invalid, parse_object, read, validate
from stopbox.api.summary import Table, redemptions, summary, tables
from stopbox.cli.failure import BAD_INPUT, CANNOT_RUN, fail
from stopbox.cli.files import CLOCK_FIELDS, STANDARD
from stopbox.datasets.dataset import Dataset
from stopbox.datasets.options import ReadOptions
from stopbox.models.history import History
from stopbox.plots.explanation import explain_request
from stopbox.plots.words import contract_name, printable, words_for
from stopbox.policies.document import Document, PolicyDocument
from stopbox.pricing import engine
from stopbox.pricing.admission import check_request
from stopbox.pricing.in_process import FROM_FILE, NO_NAMES, type_with_paths
from stopbox.runtime.validation import Refusal, require
from stopbox.schema.request import PricingRequest
from stopbox.schema.result import Result
from stopbox.tables.limits import TooLarge, check_bytes

INTERRUPTED = 130


def price_file(
    file: Path,
    as_json: bool,
    dataset_file: Path | None,
    read_options: list[str],
    policy_file: Path | None,
    save_policy: Path | None,
    model_file: Path | None = None,
) -> None:
    if save_policy and not save_policy.parent.is_dir():
        fail(BAD_INPUT, f"--save-policy: there is no folder {save_policy.parent}.")
    policy = None
    if policy_file:
        with blaming(policy_file):
            policy = read(policy_file.read_bytes(), TypeAdapter(PolicyDocument))
    request = _request(file, model_file, has_dataset=bool(dataset_file), policy=policy)
    with blaming(file):
        require(policy or not request.policy_id, "method.policy_id", "needs --policy FILE")
        require(not request.policy_name, "policy_name", NO_NAMES)
    dataset = _dataset(request, dataset_file, read_options)
    with blaming(file):
        check_request(request, dataset.info if dataset else None, policy)
        outcome = _with_progress(partial(engine.price, request, dataset=dataset, policy=policy))
    if as_json:
        print(outcome.result.model_dump_json(exclude_none=True, indent=2))
    else:
        _print(_summary(outcome.result, request))
    if save_policy:
        with blaming(save_policy):
            save_policy.write_text(outcome.policy.model_dump_json() + "\n", encoding="utf-8")


def _summary(result: Result, request: PricingRequest) -> Iterator[str]:
    fields = request.model_dump(mode="json", exclude_none=True)
    rows, done = summary(result, fields), words_for(fields["option"]).done.split()[0].capitalize()
    for time, chance, total in redemptions(result, fields):
        rows.append((f"{done} at {time}", f"{chance}, and {total} by then"))
    rows += [("Warning", printable(text)) for text in result.warnings]
    width = max(len(name) for name, _ in rows)
    yield from (f"{name:<{width}}  {value}" for name, value in rows)
    for table in tables(result, fields):
        yield from ("", table.title, *_aligned(table))


def _aligned(table: Table) -> Iterator[str]:
    """The second column holds numbers."""
    rows = [table.headings, *table.rows]
    first, second = (max(len(row[k]) for row in rows) for k in (0, 1))
    for name, number, *rest in rows:
        yield "  ".join(["", name.ljust(first), number.rjust(second), *rest]).rstrip()


def explain_file(
    file: Path, model_file: Path | None, dataset_file: Path | None, read_options: list[str]
) -> None:
    request = _request(file, model_file, has_dataset=bool(dataset_file), policy=None)
    dataset = _dataset(request, dataset_file, read_options)
    with blaming(file):
        notes, events = explain_request(request, dataset.info if dataset else None)
    lines = [contract_name(request.option.model_dump(mode="json", exclude_none=True)), *notes]
    if request.solve:
        lines.append(f"The search for {request.solve.term} starts from the value shown.")
    for title, fields in events:
        lines += ["", title, *(f"  {name:<5}  {text}" for name, text in fields)]
    _print(lines)


def _print(lines: Iterable[str]) -> None:
    text, encoding = "\n".join(lines), sys.stdout.encoding or "utf-8"
    if "utf" not in encoding.lower():
        text = text.replace("±", "+/-").encode(encoding, "backslashreplace").decode(encoding)
    print(text)


@contextmanager
def blaming(source: object) -> Iterator[None]:
    """Turn a bad input into a message about this source, and the command's end."""
    try:
        yield
    except Invalid as error:
        fail(BAD_INPUT, *(f"{source}: {field}: {message}" for field, message in error.errors))
    except (Refusal, TooLarge) as error:
        fail(BAD_INPUT, f"{source}: {error}")
    except OSError as error:
        fail(BAD_INPUT, f"{source}: {error.strerror}")
    except MemoryError:
        fail(CANNOT_RUN, f"{source}: out of memory. Ask for fewer paths or periods.")


def named_values(options: list[str], field: str) -> dict[str, str]:
    """The pairs of a repeated option."""
    pairs = [option.partition("=") for option in options]
    require(all(sign for _, sign, _ in pairs), field, "should be NAME=VALUE")
    return {name: value for name, _, value in pairs}


def _with_model(data: dict[str, object], saved: dict[str, object]) -> dict[str, object]:
    """`saved` is a model, or holds one beside the clock by which it was fitted."""
    require("model" not in data, "", "The request has a model of its own. Take it out, or --model")
    if "type" in saved:
        return data | {"model": saved}
    require("model" in saved, "model", "is missing. Write this file with stopbox calibrate -o")
    clock = {name: saved[name] for name in CLOCK_FIELDS if name in saved}
    for name, value in clock.items():
        same = str(data.get(name) or value).lower() == str(value).lower()
        require(same, name, f"is {value} here, and the request has another. Leave that out")
    return data | clock | {"model": saved["model"]}


def _request(
    file: Path, model_file: Path | None, has_dataset: bool, policy: Document | None
) -> PricingRequest:
    with blaming(file):
        data = parse_object(sys.stdin.buffer.read() if file == STANDARD else file.read_bytes())
    if model_file:
        with blaming(model_file):
            data = _with_model(data, parse_object(model_file.read_bytes()))
    with blaming(file):
        return _validated(data, has_dataset, policy)


def _validated(
    data: dict[str, object], has_dataset: bool, policy: Document | None
) -> PricingRequest:
    if type_with_paths(data):
        require(has_dataset, "model", "needs its prices: add --dataset FILE")
        data["model"] = {"dataset_id": FROM_FILE, **cast(dict[str, object], data["model"])}
    elif isinstance(data.get("model"), dict):
        require(not has_dataset, "model.type", "must be 'dataset' or 'history' to use --dataset")
    if policy and isinstance(method := data.setdefault("method", {}), dict):
        method["policy_id"] = policy.id or FROM_FILE
    return validate(data, TypeAdapter(PricingRequest))


def _dataset(request: PricingRequest, file: Path | None, read_options: list[str]) -> Dataset | None:
    if file is None:
        if read_options:
            fail(BAD_INPUT, "--read needs --dataset.")
        return None
    from stopbox.datasets.reader import read_dataset

    if isinstance(request.model, History):
        read_options = ["layout=history", *read_options]
    with blaming("--read"):
        options = validate(named_values(read_options, ""), TypeAdapter(ReadOptions))
    with blaming(file):
        check_bytes(file.stat().st_size)
        dataset = read_dataset(file.read_bytes(), options)
    info = dataset.info
    size = f"paths {info.paths:,}, periods {info.periods:,}, assets {info.assets:,}"
    print(f"Read as {info.read_as.format}: {size}.", *info.read_as.notes, sep="\n", file=sys.stderr)
    return dataset


def _with_progress(price: Callable[..., engine.Outcome]) -> engine.Outcome:
    """The engine runs on another thread, so that Ctrl-C works inside native code too."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    task = bar.add_task("starting (the first run compiles kernels)", total=1)
    done: Future[engine.Outcome] = Future()

    def show(stage: str, fraction: float) -> None:
        bar.update(task, description=stage, completed=min(fraction, 0.999))

    def run() -> None:
        try:
            done.set_result(price(progress=show))
        except BaseException as error:
            done.set_exception(error)

    try:
        with bar:
            threading.Thread(target=run, daemon=True).start()
            return done.result()
    except KeyboardInterrupt:
        os._exit(INTERRUPTED)  # An orderly exit would wait for the kernels' threads.
