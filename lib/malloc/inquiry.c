/* glibc's calls for trimming, tuning and statistics. */
#include "lib/malloc/inquiry.h"

#include <errno.h>
#include <limits.h>

#include "lib/api/stats.h"
#include "lib/malloc/unsized.h"

TIER_API_ int malloc_trim(size_t pad) {
  (void)pad;
  return tier_trim() > 0;
}

/* Its parameters describe glibc's own arenas and thresholds. Like glibc for those that it does not
 * use, this succeeds and changes nothing. */
TIER_API_ int mallopt(int parameter, int value) {
  (void)parameter, (void)value;
  return 1;
}

static struct mallinfo2 summary(void) {
  tier_stats stats;
  tier_heap_stats(tier_default_heap(), &stats);
  size_t held = tier_max(tier_minus(stats.held, stats.unbacked), stats.in_use);
  return (struct mallinfo2){
      .arena = held, .uordblks = stats.in_use, .fordblks = held - stats.in_use};
}

TIER_API_ struct mallinfo2 mallinfo2(void) { return summary(); }

static int saturated(size_t n) { return (int)tier_min(n, INT_MAX); }

TIER_API_ struct mallinfo mallinfo(void) {
  struct mallinfo2 wide = summary();
  return (struct mallinfo){.arena = saturated(wide.arena),
                           .uordblks = saturated(wide.uordblks),
                           .fordblks = saturated(wide.fordblks)};
}

TIER_API_ void malloc_stats(void) {
  tier_stats stats;
  tier_heap_stats(tier_default_heap(), &stats);
  tier_stats_print(&stats);
}

TIER_API_ int malloc_info(int options, FILE *stream) {
  if (options != 0) {
    errno = EINVAL;
    return EINVAL; /* as glibc does, though its manual page says -1 */
  }
  tier_stats stats;
  tier_heap_stats(tier_default_heap(), &stats);
  int written =
      fprintf(stream,
              "<malloc version=\"1\">\n"
              "<total type=\"in_use\" size=\"%zu\"/>\n"
              "<total type=\"rest\" size=\"%zu\"/>\n"
              "<system type=\"current\" size=\"%zu\"/>\n"
              "<system type=\"max\" size=\"%zu\"/>\n"
              "</malloc>\n",
              stats.in_use, stats.cached + stats.depot + stats.pool, stats.held, stats.peak_held);
  return written < 0 ? -1 : 0;
}

#ifdef __GLIBC__
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"
/* NOLINTBEGIN(bugprone-reserved-identifier) */
TIER_SECOND_NAME(__libc_mallopt, mallopt);
TIER_SECOND_NAME(__libc_mallinfo, mallinfo);
/* NOLINTEND(bugprone-reserved-identifier) */
#endif
