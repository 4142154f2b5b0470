// Usage: soak SECONDS
// 64 threads trade stamped blocks on several heaps. Meanwhile threads come and go, heaps are made
// and destroyed, and fork, trim, decay and a limit interfere.
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <deque>
#include <optional>

#include "tests/support/heaps.h"
#include "tests/support/model.h"
#include "tests/support/random.h"
#include "tests/support/require.h"
#include "tests/support/threads.h"

namespace tier_test {
namespace {

constexpr size_t kThreads = 64;
constexpr size_t kLimit = 512 * KiB;        // less than the threads want
constexpr unsigned kPatienceSeconds = 120;  // no progress for so long is a deadlock
constexpr double kReportSeconds = 10;

struct Venue {
  explicit Venue(unsigned flags, size_t limit = 0)
      : policy(MakePolicy(flags, nullptr, limit)),
        heap(policy),
        market(std::in_place, heap, limit != 0) {}
  tier_policy policy;
  Heap heap;
  std::optional<Market> market;
};

struct Counts {
  std::atomic<size_t> blocks{0}, threads{0}, refusals{0}, forks{0}, trims{0}, heaps{0};
} counts;

bool CountRefusal(void *, tier_heap *, size_t) {
  counts.refusals++;
  return false;
}

// One thread's life. It ends with full caches, and at times sleeps on them.
void Live(std::deque<Venue> &venues, uint64_t seed) {
  for (size_t rounds = 1 + random_below(&seed, 12); rounds > 0; rounds--) {
    venues[random_below(&seed, venues.size())].market->Trade(random_next(&seed), 500);
    SpinOnCache(tier_default_heap(), 500);
    counts.blocks += 500;
    if (random_below(&seed, 2) == 0) usleep(random_below(&seed, 100000));
  }
  counts.threads++;
}

void Fork(std::deque<Venue> &venues, uint64_t seed) {
  pid_t child = fork();
  REQUIRE(child >= 0);
  if (child == 0) {
    alarm(kPatienceSeconds);
    for (Venue &venue : venues) {
      std::thread([&] { venue.market->Trade(seed, 300); }).join();
      tier_heap_trim(venue.heap);  // takes the caches of the threads that the fork left behind
      Model(venue.heap, venue.policy, venue.policy.limit != 0).Run(seed, 200);
    }
    _exit(0);
  }
  int status;
  REQUIRE(waitpid(child, &status, 0) == child && status == 0);
  counts.forks++;
}

// The heap goes while one of its users lives on and another exits.
void UsePassingHeap(Sleepers &survivor, uint64_t seed) {
  std::thread leaver;
  {
    Venue venue(seed % 2 ? kTuned : kClassic);
    std::atomic<bool> done{false};
    leaver = std::thread([&] {
      venue.market->Trade(seed, 300);
      done = true;
    });
    survivor.Run([&] { venue.market->Trade(seed + 1, 300); });
    REQUIRE(Eventually([&] { return done.load(); }));
  }
  leaver.join();
  counts.heaps++;
}

// The median of the samples in one quarter of the run, counted from 0.
long Median(std::vector<long> samples, size_t quarter) {
  auto first = samples.begin() + samples.size() * quarter / 4;
  auto last = samples.begin() + samples.size() * (quarter + 1) / 4;
  std::sort(first, last);
  return first[(last - first) / 2];
}

void PrintProgress(double elapsed, long rss) {
  printf(
      "%5.0f s: RSS %ld KiB, %zu blocks, %zu threads, %zu forks, %zu trims, %zu heaps, %zu NULLs\n",
      elapsed, rss / 1024, counts.blocks.load(), counts.threads.load(), counts.forks.load(),
      counts.trims.load(), counts.heaps.load(), counts.refusals.load());
  fflush(stdout);
}

// Returns samples of RSS.
std::vector<long> Run(std::deque<Venue> &venues, double seconds) {
  std::atomic<bool> over{false};
  std::vector<std::thread> seats(kThreads);
  for (uint64_t seat = 0; seat < kThreads; seat++) {
    seats[seat] = std::thread([&, seed = seat << 32]() mutable {
      while (!over) std::thread(Live, std::ref(venues), random_next(&seed)).join();
    });
  }
  Sleepers survivor(1);
  Repeater passing([&, seed = uint64_t{1}]() mutable {
    UsePassingHeap(survivor, random_next(&seed));
    usleep(10000);
  });
  Repeater forker([&, seed = uint64_t{2}]() mutable {
    Fork(venues, random_next(&seed));
    usleep(200000);
  });
  Repeater trimmer([&, seed = uint64_t{3}]() mutable {
    tier_heap_trim(venues[random_below(&seed, venues.size())].heap);
    tier_trim();
    counts.trims++;
    usleep(random_below(&seed, 20000));
  });

  std::vector<long> samples;
  auto start = std::chrono::steady_clock::now();
  size_t blocks = 0;
  for (double elapsed = 0, reported = 0; elapsed < seconds || samples.size() < 8;) {
    if (counts.blocks != blocks) alarm(kPatienceSeconds);
    blocks = counts.blocks;
    usleep(std::min(seconds / 40, 1.0) * 1e6);
    samples.push_back(self_rss());
    for (Venue &venue : venues) {
      REQUIRE(!venue.policy.limit || Stats(venue.heap).peak_held <= venue.policy.limit);
    }
    elapsed = std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
    if (elapsed >= reported + kReportSeconds || elapsed >= seconds) {
      PrintProgress(reported = elapsed, samples.back());
    }
  }
  over = true;
  for (std::thread &seat : seats) seat.join();
  return samples;
}

void Soak(double seconds) {
  REQUIRE(tier_configure("decay", "50ms") && tier_configure("background_thread", "on"));
  alarm(kPatienceSeconds);
  std::deque<Venue> venues;
  venues.emplace_back(kTuned);
  venues.emplace_back(kClassic);
  venues.emplace_back(kTuned, kLimit);
  tier_heap_set_oom_handler(venues.back().heap, {CountRefusal, nullptr});

  std::vector<long> samples = Run(venues, seconds);
  REQUIRE(counts.refusals > 0);

  // The first quarter is for warming up. The margin is for what happens to be live.
  long early = Median(samples, 1);
  long late = Median(samples, 3);
  printf("median RSS: %ld KiB in the second quarter, %ld KiB in the last\n", early / 1024,
         late / 1024);
  fflush(stdout);
  REQUIRE_AT_MOST(late, early + early / 4 + 8 * MiB);

  // Not one block is lost: with the markets emptied, the heaps can give everything back.
  for (Venue &venue : venues) {
    venue.market.reset();
    tier_heap_trim(venue.heap);
    REQUIRE_AT_MOST(Stats(venue.heap).held, 0);
  }
  tier_trim();
  REQUIRE_AT_MOST(Stats(tier_default_heap()).held, 0);
}

}  // namespace
}  // namespace tier_test

int main(int argc, char **argv) {
  double seconds = argc == 2 ? strtod(argv[1], nullptr) : 0;
  if (!(seconds > 0)) {
    fprintf(stderr, "Usage: %s SECONDS\n", argv[0]);
    return 2;
  }
  tier_test::Soak(seconds);
  puts("passed: no stamp broke, no block was lost, and RSS stayed flat");
}
