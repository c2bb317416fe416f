import pytest


@pytest.fixture(autouse=True, scope="session")
def temporary_cache(tmp_path_factory):
    """Tests neither read nor fill the user's cache of derivations. Parallel workers share the temporary one."""
    base = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SDMEM_CACHE", str((base.parent if base.name.startswith("popen-gw") else base) / "cache"))
        yield
