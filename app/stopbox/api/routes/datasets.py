"""Upload a user's own paths, or a price history."""

import hashlib
import tempfile
from typing import IO, Annotated

from fastapi import APIRouter, HTTPException, Query, Request, Response

from stopbox.api import examples, replies
from stopbox.api.inputs import Cursor, IdempotencyKey, Limit, StrictRoute
from stopbox.api.openapi import described, reply
from stopbox.api.reading import receive_body
from stopbox.api.replies import DatasetList, Deleted, StoredDataset, dataset_json, json_reply
from stopbox.api.service import Service, service_of
from stopbox.datasets.options import ReadOptions
from stopbox.jobs.ingest import ingest
from stopbox.store.collection import digest, key_reused
from stopbox.store.datasets import DatasetRecord
from stopbox.tables.limits import check_bytes

router = APIRouter(prefix="/v1/datasets", tags=["datasets"], route_class=StrictRoute)

FILE = {
    "required": True,
    "content": {
        "text/csv": {"schema": {"type": "string"}, "example": examples.PATHS},
        "application/octet-stream": {"schema": {"type": "string", "format": "binary"}},
    },
}


@router.post(
    "",
    openapi_extra=described({201: reply("It is stored.", StoredDataset)}, 413, 415, takes=FILE),
)
async def upload_dataset(
    request: Request, options: Annotated[ReadOptions, Query()], key: IdempotencyKey = None
) -> Response:
    """The body is a CSV, xlsx, Parquet, `.npy` or JSON file of paths, or a price history."""
    service, content_type = service_of(request), request.headers.get("content-type", "")[:200]
    if content_type.lower().startswith("multipart/"):
        raise HTTPException(415, "Send the file itself as the body: curl --data-binary @FILE")
    with tempfile.TemporaryFile() as file:
        await receive_body(request, check_bytes, file.write)
        record = await service.reading(_store, service, file, options, content_type, key)
    return json_reply(dataset_json(record), 201, {"Location": f"{router.prefix}/{record.id}"})


def _store(
    service: Service, file: IO[bytes], options: ReadOptions, content_type: str, key: str | None
) -> DatasetRecord:
    store, nice = service.store, service.settings.worker_nice
    id = store.datasets.new_id(key)
    fingerprint = _fingerprint(file, options) if key else ""
    record = store.datasets.find(id)
    if record is None:
        ingest(store.url, id, fingerprint, file, options, content_type or None, nice)
        record = store.datasets.get(id)
    if record.fingerprint != fingerprint:
        raise key_reused(id)
    return record


def _fingerprint(file: IO[bytes], options: ReadOptions) -> str:
    file.seek(0)
    content = hashlib.sha256()
    while block := file.read(2**20):
        content.update(block)
    return digest(content.hexdigest(), options.model_dump_json(exclude_defaults=True))


@router.get("", openapi_extra=described({200: reply("Newest first.", DatasetList)}))
def list_datasets(request: Request, limit: Limit = 20, cursor: Cursor = None) -> Response:
    return replies.listing(service_of(request).store.datasets.page(limit, cursor), dataset_json)


@router.delete("", openapi_extra=described({200: reply("How many went.", Deleted)}))
def delete_datasets(request: Request) -> Response:
    """Delete every dataset."""
    return replies.deleted(service_of(request).store.datasets.delete_all())


@router.get("/{id}", openapi_extra=described({200: reply("The dataset.", StoredDataset)}))
def get_dataset(request: Request, id: str) -> Response:
    return json_reply(dataset_json(service_of(request).store.datasets.get(id)))


@router.delete("/{id}", openapi_extra=described({204: reply("It is gone.")}))
def delete_dataset(request: Request, id: str) -> Response:
    """Policies learned from it stay. A pricing that is still queued on it will fail."""
    service_of(request).store.datasets.delete(id)
    return Response(status_code=204)
