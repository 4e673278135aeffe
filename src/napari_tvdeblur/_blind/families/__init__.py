"""The families of blur that a photo is searched for. To add one, write its module and add its line."""

from napari_tvdeblur._blind.families import defocus, motion, roll, shake, soft, tilt
from napari_tvdeblur._blind.families.family import Family

# Later ones may start from what earlier ones propose, or be spared by it.
FAMILIES: dict[str, Family] = {
    "motion": motion.FAMILY,
    "defocus": defocus.FAMILY,
    "tilt": tilt.FAMILY,
    "shake": shake.FAMILY,
    "roll": roll.FAMILY,
    "soft": soft.FAMILY,
}
KINDS = {family.kind: family for family in FAMILIES.values() if not family.varies}
"""What a user may ask for. A family that varies over the frame goes by the kind of its kernel in the middle."""
