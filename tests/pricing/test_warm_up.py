"""After its first step a put waits for no kernel, and after all of them no job does."""

import gc
import json
import subprocess
import sys
from pathlib import Path

from numba.core.dispatcher import Dispatcher

from stopbox.pricing import engine
from stopbox.pricing.warm_up import common_steps, rare_steps
from stopbox.schema.request import PricingRequest

ROOT = Path(__file__).parents[2]


def kernels():
    ours = (k for k in gc.get_objects() if isinstance(k, Dispatcher))
    return {f"{k.py_func.__module__}.{k.py_func.__name__}{s}" for k in ours for s in k.signatures}


def late_kernels():
    common_steps()[0]()
    common = kernels()
    engine.price(PricingRequest.model_validate_json((ROOT / "examples" / "put.json").read_text()))
    late_for_the_put = kernels() - common
    for step in common_steps() + rare_steps():
        step()
    before = kernels()
    for path in sorted((ROOT / "examples").glob("*.json")):
        fields = json.loads(path.read_text()) | {"target_std_error": None, "test_paths": 1000}
        fields["method"] = {"refine_paths": 3000, "train_paths": 100}
        if fields["option"]["type"] in ("custom", "bond", "swaption", "note"):
            fields["method"] = {}
        fields["upper_bound"] = path.stem == "knock_in"
        if PricingRequest.model_validate(fields).is_plain:
            fields["challengers"] = [{"name": "tree", "train_paths": 500}]
        assert engine.price(PricingRequest.model_validate(fields)).result.price
    return sorted(late_for_the_put | (kernels() - before))


def test_the_examples_run_on_kernels_that_are_already_loaded():
    """In a fresh process."""
    script = f"from {__name__} import late_kernels; print(late_kernels())"
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True)
    assert printed == "[]\n"
