"""Random contracts, and a plain interpreter for them that shares no code with ours."""

import json
import math
from pathlib import Path

_FUNCTIONS = {
    "min": min,
    "max": max,
    "abs": abs,
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
}


def example(name):
    request = json.loads((Path(__file__).parents[2] / "examples" / f"{name}.json").read_text())
    return request.pop("option"), request.pop("model")


def custom(*events, **terms):
    return {"type": "custom", "events": list(events), **terms}


def random_formula(draw, names, depth, risky=False):
    if not depth or draw.random() < 0.15:
        return draw.choice([*names, *names, "0.0", "1.0", "0.5", "2.0"])
    forms = ["{} + {}", "{} - {}", "{} * {}", "-{}", "{} < {}", "{} >= {}", "{} and {}", "{} or {}"]
    forms += [
        "not {}",
        "{} if {} else {}",
        "min({}, {})",
        "max({}, {}, {})",
        "abs({})",
        "{} < {} <= {}",
    ]
    forms += ["{} / {}", "log({})", "sqrt({})", "{} ** 2", "{} == {}", "exp(min({}, 3))"] * risky
    parts = (random_formula(draw, names, depth - 1, risky) for _ in range(3))
    return f"({draw.choice(forms).format(*parts)})"


def plainly(text, values):
    """By Python itself, which a test may trust with its own text. NaN where that fails."""
    try:
        return float(eval(str(text), {"__builtins__": {}}, _FUNCTIONS | values))
    except (ArithmeticError, ValueError):
        return math.nan


def random_contract(draw, times, parties=()):
    names, events = ["underlying", "time", "a", "b"], []
    for k in range(draw.randint(2, 4)):
        dates = sorted(draw.sample(times, draw.randint(1, len(times))))
        event = {"dates": dates, "name": f"e{k}", "with": {"c": [draw.random() for _ in dates]}}
        formulas = [random_formula(draw, [*names, "c"], 2) for _ in range(4)]
        event["pay"] = formulas[0]
        if draw.random() < 0.6:
            event["if"] = f"{formulas[1]} < underlying"
        if draw.random() < 0.6:
            event["set"] = {
                "a": f"min(max({formulas[2]}, 0), 2)",
                "b": f"a + ({formulas[3]} > 0.5)",
            }
        if draw.random() < 0.25:
            event["end"] = True
        if parties and draw.random() < 0.6:
            event["by"] = draw.choice(parties)
        events.append(event)
    return custom(*events, {"dates": times, "pay": "b / 10"}, variables={"a": 0, "b": 1})


def value_on_a_path(contract, prices, rate):
    """`prices` are by time. Each party knows the path, and tries both sides of every right."""
    queue = [
        (
            time,
            event,
            {name: x[event["dates"].index(time)] for name, x in event.get("with", {}).items()},
        )
        for time in sorted(prices)
        for event in contract["events"]
        if time in event["dates"]
    ]

    def value(at, variables):
        if at == len(queue):
            return 0.0
        time, event, constants = queue[at]
        names = variables | constants | {"underlying": prices[time], "time": time}
        if not plainly(event.get("if", 1), names):
            return value(at + 1, variables)
        after = variables | {k: plainly(x, names) for k, x in event.get("set", {}).items()}
        taken = math.exp(-rate * time) * plainly(event["pay"], names)
        taken += 0.0 if event.get("end") else value(at + 1, after)
        best = {"holder": max, "issuer": min}.get(event.get("by"))
        return best(taken, value(at + 1, variables)) if best else taken

    return value(0, contract["variables"])
