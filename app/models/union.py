"""Every model that a request may name."""

from typing import Annotated

from pydantic import Field

from app.models.black_scholes import BlackScholes
from app.models.dataset import DatasetModel
from app.models.fractional_brownian import FractionalBrownian
from app.models.heston import Heston
from app.models.rough_bergomi import RoughBergomi
from app.models.surge import Surge

AnyModel = Annotated[
    BlackScholes | Heston | RoughBergomi | FractionalBrownian | Surge | DatasetModel,
    Field(discriminator="type"),
]
