"""What Stopbox needs of a Redis and of its user there, checked at start."""

from collections.abc import Callable

from redis.exceptions import (
    AuthenticationError,
    MasterDownError,
    NoPermissionError,
    ReadOnlyError,
    ResponseError,
)

from stopbox.store.connection import PREFIX, StoreError, Transactions, connect

RIGHTS = "~stopbox:* ~rq:* &stopbox:* +@all -@dangerous +info"

_RECORD, _QUEUE, _CHANNEL = f"{PREFIX}pricing:id", "rq:queue:stopbox", f"{PREFIX}events"
SAMPLE_COMMANDS = (
    f"PUBLISH {_CHANNEL} text",
    f"SUBSCRIBE {_CHANNEL}",
    *(f"{name} {_RECORD}" for name in ("GET", "INCR", "EXISTS", "DEL", "UNLINK", "PERSIST")),
    *(f"{name} {_RECORD}" for name in ("HGETALL", "ZCARD", "LLEN")),
    *(f"{name} {_RECORD} 1" for name in ("HGET", "HMGET", "HDEL", "ZREM", "ZSCORE", "LINDEX")),
    f"SET {_RECORD} 1",
    *(f"{name} {_RECORD} 1 1" for name in ("HSET", "HINCRBY", "HINCRBYFLOAT", "ZADD", "ZRANGE")),
    *(f"{name} {_RECORD} 1 1" for name in ("ZRANGEBYSCORE", "ZREVRANGEBYSCORE")),
    *(f"{name} {_QUEUE} 1" for name in ("LPUSH", "RPUSH", "BLPOP", "SADD", "SREM", "EXPIRE")),
    *(f"{name} {_QUEUE} 1 1" for name in ("LREM", "LRANGE")),
    f"SMEMBERS {_QUEUE}",
    f"RENAME {_RECORD} {_RECORD}",
    "MULTI",
    "EXEC",
    "PING",
)
"""One of each command that is sent. The server is asked whether it would run them."""


class Unsuitable(Exception):
    """Waiting would not make this store usable. The message says why, in an operator's terms."""


def check_requirements(url: str) -> None:
    """Raises `Unsuitable`. A store that is down or read-only passes, since it may come back."""
    try:
        with connect(url) as redis:
            if redis.get_encoder().decode_responses:
                raise ValueError("decode_responses must not be set")
            _check_options(redis.connection_pool.make_connection)
            _check_server(Transactions(redis))
    except (TypeError, ValueError, AttributeError) as error:
        hint = " For TLS, start the URL with rediss:// and leave `ssl` out." * ("ssl" in str(error))
        reason = str(error).rpartition("() ")[2].rstrip(".")
        raise Unsuitable(f"STOPBOX_REDIS_URL has a bad option: {reason}.{hint}") from None


def _check_options(make_connection: Callable[[], object]) -> None:
    try:
        make_connection()
    except StoreError as error:
        raise ValueError(error) from None


def _check_server(run: Transactions) -> None:
    try:
        run("check_rights", *SAMPLE_COMMANDS)
    except AuthenticationError as error:
        raise Unsuitable(f"The store refuses the user in STOPBOX_REDIS_URL: {error}") from None
    except NoPermissionError as error:
        raise Unsuitable(f"The store's user lacks a right: {error}. Give it: {RIGHTS}") from None
    except (ReadOnlyError, MasterDownError):
        pass
    except ResponseError as error:
        if not str(error).startswith(("MISCONF", "BUSY", "NOREPLICAS")):  # These pass with time.
            needed = "Stopbox needs one Redis 7 or Valkey server, with scripts"
            raise Unsuitable(f"The store answers: {error}. {needed}.") from None
    except StoreError:
        pass
