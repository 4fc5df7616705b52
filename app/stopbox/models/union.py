"""Every model that a request may name."""

from typing import Annotated, get_args

from pydantic import Field

from stopbox.models.base import Model
from stopbox.models.black_scholes import BlackScholes
from stopbox.models.dataset import DatasetModel
from stopbox.models.fractional_brownian import FractionalBrownian
from stopbox.models.heston import Heston
from stopbox.models.history import History
from stopbox.models.hull_white import HullWhite
from stopbox.models.local_volatility import LocalVolatility
from stopbox.models.mean_reverting import MeanReverting
from stopbox.models.merton import Merton
from stopbox.models.rough_bergomi import RoughBergomi
from stopbox.models.surge import Surge
from stopbox.runtime.validation import any_case_of

AnyModel = Annotated[
    BlackScholes
    | Heston
    | RoughBergomi
    | FractionalBrownian
    | Surge
    | DatasetModel
    | Merton
    | LocalVolatility
    | MeanReverting
    | History
    | HullWhite,
    Field(discriminator="type"),
    any_case_of("type"),
]

MODELS: dict[str, type[Model]] = {
    get_args(model.model_fields["type"].annotation)[0]: model
    for model in get_args(get_args(AnyModel)[0])
}
"""By their `type`."""
