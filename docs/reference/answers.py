"""The keys of every typed answer."""

from collections.abc import Iterator
from typing import Any, get_type_hints

from fpt_instrument.metrology.inspection.defects import Defects
from fpt_instrument.metrology.judging.series import Series
from fpt_instrument.metrology.measurements.answers import MEASUREMENTS
from fpt_instrument.metrology.mosaic.mosaic import Stitching
from fpt_instrument.metrology.placement.comparison import Comparison

from .markdown import own_doc, remarks_on, table, tables_in, title_of, type_words
from .meanings import meaning_of


def _fields(kind: Any) -> dict[str, Any]:
    hints = get_type_hints(kind)
    return {name: hints[name] for name in kind._defaults}


def answers_page() -> Iterator[str]:
    asked = {f"measure {name}": get_type_hints(each)["return"] for name, each in MEASUREMENTS.items()}
    asked |= {"measure defects": Defects, "measure recipe": Series, "compare": Comparison, "stitch": Stitching}
    yield "# Answers"
    yield (
        "These are the keys of `--json`, and the attributes and keys of what Python returns. A name ends in its unit. "
        "[Measuring](../guides/measuring.md) explains the quantities, and a reconstruction's summary is in "
        "[Files and conventions](../formats.md#the-summary)."
    )
    yield table(("Command", "Answer"), [(f"`fpt {name}`", type_words(kind)) for name, kind in asked.items()])
    kinds = list(asked.values())
    for kind in kinds:  # which grows by the tables that these hold
        fields, remarks = _fields(kind), remarks_on(kind)
        held = dict.fromkeys(each for hint in fields.values() for each in tables_in(hint))
        kinds += [each for each in held if each not in kinds]
        yield f"## {title_of(kind)}"
        yield own_doc(kind)
        keys = ((name.removesuffix("_"), hint, remarks[name]) for name, hint in fields.items())
        rows = [(f"`{key}`", type_words(hint), meaning_of(kind, key, remark)) for key, hint, remark in keys]
        yield table(("Key", "Type", "Meaning"), rows)
