/* The settings' parser, in a program that has no other part of the library. */
#include "lib/base/settings_text.h"
#include "tests/support/require.h"

int main(void) {
  tier_setting_value value;
  REQUIRE(tier_settings_parse(tier_settings_find("LIMIT", 5), "\"12.5%\"\r", &value));
  REQUIRE(value.is_share && tier_settings_share_of(INT64_C(8) << 40, value.number) == INT64_C(1)
                                                                                          << 40);
  REQUIRE(tier_settings_share_of(TIER_SETTING_OFF, value.number) == TIER_SETTING_OFF);
  REQUIRE(!tier_settings_parse(TIER_LIMIT, "lots", &value));
}
