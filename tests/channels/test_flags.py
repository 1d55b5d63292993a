import argparse

import pytest

from channels import Channel
from tools.options import Parser, add_settings, apply_config, load


@pytest.mark.parametrize("key", ["cfo-rate", "cfo_rate", "cfo_rate_hz_per_s"])
def test_the_ramp_has_one_name_in_flags_and_toml(key):
    parser, from_file = Parser(), argparse.Namespace()
    add_settings(parser, Channel)
    apply_config(from_file, parser, {key: -50, "tone": 1e3}, {}, ())
    from_flags = parser.parse(["--cfo-rate", "-50", "--tone", "1e3"])
    assert load(from_file, Channel) == load(from_flags, Channel) == Channel(cfo_rate_hz_per_s=-50, tone_hz=1e3)
    assert "--cfo-rate HZ_PER_S" in parser.format_help()
