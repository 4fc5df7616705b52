"""The `STOPBOX_*` environment variables. docs/reference/operations.md explains each one."""

import ipaddress
import math
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import Field, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from stopbox.runtime.resources import usable_memory

Seconds = Annotated[float, Field(ge=0, le=10**7)]
QueueName = Literal["short", "long"]
DEFAULT_PORT = 8000
POLICY_CACHE_SHARE = 1 / 8
"""Of the machine's memory. The embedded store may take half, and jobs need most of the rest."""


def _policy_cache_mb() -> int:
    return math.ceil(POLICY_CACHE_SHARE * usable_memory() / 2**20)


class Settings(BaseSettings):
    """What an operator can set. An empty variable counts as unset."""

    model_config = SettingsConfigDict(
        env_prefix="STOPBOX_", env_ignore_empty=True, frozen=True, allow_inf_nan=False
    )

    host: str = "127.0.0.1"
    port: int = Field(default=DEFAULT_PORT, ge=0, le=65535)
    data_dir: Path = Path("stopbox-data")
    workers: int = Field(default=1, ge=0, le=256)
    short_workers: int | None = Field(default=None, ge=0, le=256)
    queue: QueueName | None = None
    redis_url: str | None = Field(default=None, repr=False)
    store_memory_mb: int | None = Field(default=None, ge=0)

    api_keys: Annotated[tuple[str, ...], NoDecode] = Field(default=(), repr=False)
    allow_no_keys: bool = False
    max_body_mb: int = Field(default=32, ge=1, le=500)
    max_queued: int = Field(default=1000, ge=1)
    max_queued_books: int = Field(default=32, ge=1)
    policy_cache_mb: int = Field(default_factory=_policy_cache_mb, ge=1)
    retention_days: float = Field(default=30, ge=0, le=36500)
    policy_retention_days: float = Field(default=0, ge=0, le=36500)

    threads: int | None = Field(default=None, ge=1, le=1024)
    cpu: Literal["host", "x86-64-v3", "generic"] = "host"
    job_seconds: Seconds = Field(default=3600, gt=0)
    job_memory_mb: int = Field(default=8192, ge=1)
    lease_seconds: Seconds = Field(default=10, ge=1)
    drain_seconds: Seconds = 25
    shutdown_delay_seconds: Seconds = 3
    worker_nice: int = Field(default=10, ge=0, le=19)

    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["auto", "json", "text"] = "auto"

    @field_validator("port", mode="before")
    @classmethod
    def _ignore_service_link(cls, value: object) -> object:
        """Kubernetes sets `STOPBOX_PORT=tcp://ADDRESS:PORT` for a Service named stopbox."""
        is_link = isinstance(value, str) and value.startswith(("tcp://", "udp://", "sctp://"))
        return DEFAULT_PORT if is_link else value

    @field_validator("api_keys", mode="before")
    @classmethod
    def _split_keys(cls, value: object) -> object:
        if not isinstance(value, str):
            return value
        keys = [key.strip() for key in value.split(",") if key.strip()]
        if not keys or not all(key.isascii() and key.isprintable() for key in keys):
            raise ValueError("should be one or more keys of printable ASCII, separated by commas")
        return keys

    @field_validator("redis_url")
    @classmethod
    def _check_url(cls, value: str | None) -> str | None:
        if value is not None:
            if not value.startswith(("redis://", "rediss://", "unix://")):
                raise ValueError("should start with redis://, rediss:// or unix://")
            try:
                _ = urlsplit(value).port
            except ValueError:
                raise ValueError("has a bad port; percent-encode any password") from None
        return value

    @field_validator("log_level", "log_format", "queue", mode="before")
    @classmethod
    def _any_case(cls, value: object) -> object:
        return value.lower() if isinstance(value, str) else value


def is_loopback(host: str) -> bool:
    """Whether only this machine can reach `host`."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
