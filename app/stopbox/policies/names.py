"""The form of a policy's name, which no id has."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

ID_PREFIX = "pol"
_FORM = rf"^(?!{ID_PREFIX}_)[A-Za-z0-9][A-Za-z0-9_.-]{{0,63}}$"


def is_id(reference: str) -> bool:
    """Whether this is the id of a policy, and not a name."""
    return reference.startswith(f"{ID_PREFIX}_")


def _checked(name: str) -> str:
    if not re.fullmatch(_FORM, name):
        raise ValueError(
            "should be 1 to 64 ASCII letters, digits, '-', '_' or '.'. It should start with a "
            f"letter or a digit, and not with '{ID_PREFIX}_', as ids do"
        )
    return name


PolicyName = Annotated[
    str, Field(strict=True, json_schema_extra={"pattern": _FORM}), AfterValidator(_checked)
]
