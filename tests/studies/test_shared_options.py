import inspect

import pytest
from cities import on_plane

import voltcab

SHARED = {"workers": None, "scheduler": None, "out": None, "report": True, "progress": False}


@pytest.mark.parametrize("name", ["compare", "size", "site", "design"])
def test_a_study_names_the_shared_options_and_refuses_others(name):
    study = getattr(voltcab, name)
    parameters = inspect.signature(study).parameters.values()
    keywords = {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}
    assert SHARED.items() <= keywords.items()
    assert all(f" {each.name}: " in study.__doc__ for each in parameters)
    with pytest.raises(TypeError, match=rf"{name}\(\) got an unexpected keyword argument 'worker'"):
        study(on_plane(), 1, worker=1)
