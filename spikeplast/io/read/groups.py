"""Read each trial's group, by reading the data again with the groups in place of the labels."""

import dataclasses
import re
from collections.abc import Callable

from spikeplast.data import Data
from spikeplast.errors import InputError
from .request import ReadRequest
from .shapes.labels import label_names


def with_groups(data: Data, request: ReadRequest, read: Callable[[ReadRequest], Data]) -> Data:
    """Return the data with the groups that a second reading finds for their trials."""
    column = request.options.groups
    if request.options.join == "pseudopopulation":
        raise InputError(
            "groups: a trial of a pseudopopulation joins several recordings, so it belongs to no "
            "one group; leave groups out"
        )
    again = request.changed(label_column=column, classes=None, drop_incomplete=True)
    try:
        found = read(dataclasses.replace(again, for_groups=True, used=set(), faults={}))
    except InputError as error:
        text = str(error).replace("label_column", "groups").replace("two labels", "two groups")
        # The other remedies are for labels alone.
        text = re.sub(" or, if (each class|they are two classes).*", "", text)
        raise InputError(text if "groups" in text else f"groups = {column!r}: {text}") from None
    group_of = dict(zip(map(str, found.trials), label_names(found), strict=True))
    return data.with_groups([group_of.get(str(trial)) or "" for trial in data.trials])
