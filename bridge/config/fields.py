"""Field types that the sections share."""

from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, SecretStr, StringConstraints


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)


def _seconds(value: object) -> object:
    if isinstance(value, str):
        for suffix, factor in (("ms", 0.001), ("s", 1), ("min", 60), ("h", 3600), ("d", 86400)):
            if value.endswith(suffix):
                return float(value.removesuffix(suffix)) * factor
    return value


Key = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9_-]+$")]
Duration = Annotated[float, BeforeValidator(_seconds)]
"""Seconds."""
ByteSize = int
FilePath = Path
"""Relative to the config file."""
Secret = SecretStr
