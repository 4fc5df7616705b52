"""A model from a chain of quotes, fitted in this process, with no job and nothing stored."""

from fastapi import APIRouter, Request, Response
from pydantic_core import to_json

from stopbox.api import examples
from stopbox.api.inputs import LeanRoute
from stopbox.api.openapi import body, described, reply
from stopbox.api.reading import parse_object
from stopbox.api.replies import json_reply
from stopbox.api.service import service_of
from stopbox.calibration.request import Calibration, CalibrationRequest

router = APIRouter(prefix="/v1/calibrations", tags=["quotes"], route_class=LeanRoute)


@router.post(
    "",
    openapi_extra=described(
        {200: reply("The model, and how well it fits.", Calibration)},
        413,
        429,
        takes=body(CalibrationRequest, examples.CALIBRATIONS),
    ),
)
async def calibrate_model(request: Request) -> Response:
    """Forwards, and a surface or Heston's parameters, from the bids and asks of one underlying."""
    return json_reply(await service_of(request).quoting.answer(request, _calibrate))


def _calibrate(sent: bytes) -> bytes:
    from stopbox.calibration.in_process import calibrate  # Most processes never need its solvers.

    return to_json(calibrate(parse_object(sent)))
