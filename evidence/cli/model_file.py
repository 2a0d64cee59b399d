"""Finding the model in a user's Python file."""

import runpy
import sys
import traceback
from pathlib import Path

from evidence.errors import EvidenceError
from evidence.models.model import Model, is_of_pymc


def load_model(path: Path) -> Model:
    """Run the file, and return its variable ``model``, or else its only model or subclass of `Model`."""
    if not path.is_file():
        raise EvidenceError(f"There is no file {path}.")
    folder, name = str(path.resolve().parent), "evidence_model_file"
    if folder not in sys.path:  # as for a script, its neighbours can be imported; but they shadow nothing
        sys.path.append(folder)
    try:
        found = runpy.run_path(str(path), run_name=name)
        if isinstance(found.get("model"), Model):
            return found["model"]
        instances = [value for value in found.values() if isinstance(value, Model)]
        if not instances and is_of_pymc(found.get("model")):
            return Model.from_pymc(found["model"])
        classes = [v for v in found.values() if isinstance(v, type) and issubclass(v, Model) and v.__module__ == name]
        candidates = instances or classes
        if len(candidates) == 1:
            return instances[0] if instances else classes[0]()
    except (Exception, SystemExit) as error:  # the user's code may raise anything
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        line = lines[-1] if lines else None
        raise EvidenceError(f"{path}{f', line {line}' if line else ''}: {type(error).__name__}: {error}") from error
    raise EvidenceError(f"{path} defines {len(candidates)} models. Assign the one to use to a variable named 'model'.")
