"""Putting the lab's own words for the subject into the states."""

from bci_rt.config.texts import TextSettings
from bci_rt.messages.texts import AT_ANY_TIME, CLASS_PREFIX, ENGLISH


def texts_by_key(settings: TextSettings) -> dict[str, dict[str, str]]:
    """What a state carries while each text is due. Empty if the settings change none."""
    own = settings.model_dump(exclude_none=True, exclude={"classes"})
    classes = {CLASS_PREFIX + label: name for label, name in (settings.classes or {}).items()}
    if not (own or classes):
        return {}
    texts = {}
    for due in ENGLISH:
        needed = {key: own[key] for key in (due, *AT_ANY_TIME) if key in own}
        texts[due] = needed | classes
    return texts
