import json, os

_k = json.loads(os.environ.get("KNOBS", "{}"))


def K(name, default):
    return _k.get(name, default)
