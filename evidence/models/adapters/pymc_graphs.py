"""What a PyTensor graph computes, as plain data for a fingerprint. Its compiled form differs in every process."""

import re
from typing import Any

from pytensor.graph.basic import Constant


def definition(*outputs: Any) -> dict[str, Any]:
    """Return the graph's operations, its constants, and the present values of its data under their names."""
    from pytensor.compile import SharedVariable

    numbers: dict[Any, int] = {output: -index for index, output in enumerate(outputs, 1)}
    steps: list[Any] = []
    found: dict[str, Any] = {"the graph": steps}
    for variable in (pending := list(outputs)):
        if isinstance(variable, SharedVariable):
            found[variable.name or f"data {numbers[variable]}"] = variable.get_value(borrow=True)
        elif isinstance(variable, Constant):
            steps.append(variable.data)
        elif variable.owner is not None:
            op, inputs = variable.owner.op, [*variable.owner.inputs, *getattr(variable.owner.op, "inner_outputs", ())]
            for part in inputs:
                if part not in numbers:
                    numbers[part] = len(numbers)
                    pending.append(part)
            steps.append(re.sub(r"0x[0-9a-f]+", "", f"{op} {variable.index} {[numbers[part] for part in inputs]}"))
            if not type(op).__module__.startswith(("pymc.", "pytensor.")) or type(op).__name__ == "FromFunctionOp":
                steps.append(op)  # it runs the user's own code
    return found
