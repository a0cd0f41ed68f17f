"""All that tglc_nb takes from Lightkurve's insides. tests/test_hooks.py fails if Lightkurve changes them."""

from lightkurve import LightCurve


def finish_construction(curve: LightCurve) -> None:
    """Do for a curve that was made empty what Lightkurve's constructor does last for one with data.

    From then on ``lc.new_name = values`` warns that it makes no column.
    """
    vars(curve)["_new_attributes_relax"] = False
