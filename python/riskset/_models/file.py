"""Loading a model of any kind."""

import os

from riskset import _native
from riskset._base.errors import ModelFileError
from riskset._models.aft import AftModel
from riskset._models.base import Model
from riskset._models.competing import CauseSpecificCoxModel, FineGrayModel
from riskset._models.cox import CoxModel
from riskset._models.storage import check_size, decode, read_text

_KINDS: dict[str, type[Model]] = {
    "cox": CoxModel,
    "aft": AftModel,
    "fine_gray": FineGrayModel,
    "cause_specific_cox": CauseSpecificCoxModel,
}


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a file made by `Model.save`, in this or any earlier release. It never runs code.

    Raises:
        ModelFileError: The file is damaged, foreign, inconsistent, too large or too new.
    """
    return model_from_json(read_text(path))


def model_from_json(text: str | bytes) -> Model:
    """Read the text that `Model.to_json` gives; see `load_model`."""
    if not isinstance(text, str | bytes):
        raise ModelFileError(f"model_from_json takes text, not a {type(text).__name__}")
    check_size(len(text))
    try:
        native, described, version = _native.read_model(
            decode(text) if isinstance(text, bytes) else text.removeprefix("\ufeff")
        )
    except UnicodeError as error:
        raise ModelFileError(f"the model file is damaged: {error}") from error
    return _KINDS[native.kind()]._checked(native, described, version)
