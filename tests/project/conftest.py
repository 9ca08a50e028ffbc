def pytest_collection_modifyitems(items):
    """Building the site takes minutes on one core, so it starts first, beside the other tests."""
    items.sort(key=lambda item: "site" not in item.fixturenames)
