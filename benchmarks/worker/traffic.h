// The two ends of a channel. Each calls `more` after a batch, and closes the channel on false.
#ifndef BENCHMARKS_WORKER_TRAFFIC_H
#define BENCHMARKS_WORKER_TRAFFIC_H

#include "benchmarks/worker/blocks.h"
#include "benchmarks/worker/channel.h"

namespace bench {

inline bool until_closed() { return true; }

template <class A, class More>
void produce(const Options &options, size_t seed, Channel &channel, More more) {
  const Sizes sizes(options, seed);
  Batch batch(options.live);
  size_t drawn = 0;
  for (;;) {
    for (Block &block : batch) block = take<A>(sizes[drawn++]);
    if (!channel.send(batch)) break;
    if (!more()) channel.close();
  }
  for (Block block : batch) drop<A>(block);
}

template <class A, class More>
void consume(const Options &options, Channel &channel, More more) {
  Batch batch(options.live);
  bool open = true;
  while (channel.receive(batch)) {
    for (Block block : batch) drop<A>(block);
    if (open && !more()) {
      open = false;
      channel.close();
    }
  }
}

}  // namespace bench

#endif
