import pytest

from faultwave.readings.quality import Quality, read_quality

MEANINGS = {
    Quality.GOOD: [None, "", True, " Good ", "GoodLocalOverride", "OK", "OK (0x0)", 0x00960000, 0x400],
    Quality.BAD: [
        False,
        "Bad",
        "Uncertain",
        "x StatusBad (0x80000000)",
        24,
        64,
        0x40920000,
        "0x808C0000",
        -(2**31),
    ],
    Quality.ZERO: [0, 0.0, "0", "0x00000000"],
    Quality.GOOD_UNLIKE_ZERO: [1, 192, "192", 216.0],
    None: ["purple", 1.5, "nan", 2**32, [], {}],
}


@pytest.mark.parametrize("meaning", MEANINGS)
def test_words_flags_and_codes(meaning):
    assert [read_quality(each) for each in MEANINGS[meaning]] == [meaning] * len(MEANINGS[meaning])
