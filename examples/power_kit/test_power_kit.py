from pathlib import Path

import pytest
from kronbeam.drivers import BackendContract, load_array
from power_kit import PowerKit


class TestPowerKit(BackendContract):
    @pytest.fixture
    def backend(self) -> PowerKit:
        return PowerKit(load_array(Path(__file__).with_name("array.toml")))
