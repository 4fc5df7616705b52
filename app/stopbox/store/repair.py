"""`stopbox repair`: keeps every write that is whole, and then every record that is."""

import json
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from stopbox.store import append_only
from stopbox.store.collection import Collection, NotFound
from stopbox.store.connection import PREFIX
from stopbox.store.embedded import CannotStart, locked, serving
from stopbox.store.policies import NameRecord, PolicyRecord
from stopbox.store.pricings import STATUSES, PricingRecord
from stopbox.store.store import Store


def repair_folder(folder: Path) -> Iterator[str]:
    """Says what it does, a line at a time. Raises `CannotStart`."""
    folder = folder.expanduser().resolve()
    if not (folder / append_only.FOLDER).is_dir():
        raise CannotStart(f"{folder} is not a data folder: it has no {append_only.FOLDER}.")
    with locked(folder) as lock:
        try:
            yield from _mend_files(folder)
        except OSError as error:
            raise CannotStart(f"Cannot repair {error.filename}: {error.strerror}.") from None
        with serving(folder, lock, memory_mb=0) as (url, _):
            store = Store(url)
            try:
                yield from _mend_records(store)
            finally:
                store.close()


def _mend_files(folder: Path) -> Iterator[str]:
    if append_only.manifest_is_lost(folder):
        append_only.restore_manifest(folder)
        yield "Wrote the list of files again."
    for file in append_only.command_files(folder):
        if damage := append_only.damaged_ranges(file):
            copy = append_only.cut_out(file, damage)
            for each in damage:
                yield f"Dropped bytes {each.start:,} to {each.stop:,} of {file.name}."
            yield f"The damaged file is kept as {copy}."
            yield "What those bytes stored is lost, and what they deleted is back."


def _mend_records(store: Store) -> Iterator[str]:
    """A lost write can leave half a record, or an index that disagrees with the records."""
    checks: list[tuple[Collection[Any], Callable[[Any], object]]] = [
        (
            store.pricings,
            lambda record: [json.loads(record.request), json.loads(record.result or "0")],
        ),
        (store.policies, lambda record: json.loads(record.document)),
        (store.names, lambda record: store.policies.get(record.policy_id)),
        (store.datasets, lambda record: store.datasets.load(record.id)),
    ]
    redis: Any = store.redis
    whole = []
    for records, check in checks:
        prefix, count = f"{PREFIX}{records.kind}:", 0
        for key in set(redis.scan_iter(f"{prefix}*")):
            id = key.decode(errors="replace").removeprefix(prefix)
            try:
                check(record := records.get(id))
            except (KeyError, ValueError, NotFound, zlib.error):
                redis.delete(key, *[f"{PREFIX}chunks:{id}"] * (records is store.datasets))
                yield f"Dropped the {records.kind} {id!r}, which was not whole."
            else:
                whole.append((records.kind, record))
                count += 1
        yield f"{records.kind.capitalize()} records kept: {count:,}."
    _rebuild_indexes(redis, whole)


def _rebuild_indexes(redis: Any, whole: list[tuple[str, Any]]) -> None:
    """As `transactions.lua` keeps them. A running pricing's lease is over, so it starts again."""
    indexes = [f"index:{name}" for name in ("pricing", "policy", "name", "dataset", *STATUSES)]
    with redis.pipeline() as pipeline:
        pipeline.delete(*(PREFIX + name for name in (*indexes, "leases", "ended", "spared")))
        in_order = sorted(whole, key=lambda entry: entry[1].created_at)
        for order, (kind, record) in enumerate(in_order, 1):
            pipeline.zadd(f"{PREFIX}index:{kind}", {record.id: order})
            if isinstance(record, PolicyRecord):
                pipeline.hdel(f"{PREFIX}policy:{record.id}", "name")
            elif isinstance(record, PricingRecord):
                pipeline.zadd(f"{PREFIX}index:{record.status}", {record.id: order})
                if record.ended:
                    pipeline.zadd(f"{PREFIX}ended", {record.id: record.finished_at or 0})
                elif record.status == "running":
                    pipeline.hset(f"{PREFIX}pricing:{record.id}", "token", "repaired")
                    pipeline.zadd(f"{PREFIX}leases", {record.id: 0})
        for name in (record for _, record in whole if isinstance(record, NameRecord)):
            pipeline.hset(f"{PREFIX}policy:{name.policy_id}", "name", name.id)
        pipeline.set(f"{PREFIX}sequence", len(whole)).execute()
