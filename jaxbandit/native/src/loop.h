// The native loop: a chunk of rounds of the ridge, under one of the paper's four rules. It picks
// the arms of engine/rollout.py. engine/native_loop.py calls it.
//
// Each run has its posterior, its tally, its settings, and the number of its replication in the
// chunk's draws, which all share. The results may be in the memory of the first three.
#pragma once

#include "arms.h"
#include "call.h"
#include "rules.h"
#include "update.h"

namespace jaxbandit {

enum Rule { kGreedy, kOful, kSieve, kThompson };
enum Payment { kRewards, kNoise, kBernoulli };
// The entries of the options, of a run's settings and of its tally.
enum {
  kRule,
  kTriangular,
  kPayment,
  kMasked,
  kKeepsArms,
  kRounds,
  kTieStream,
  kDrawStream,
  kOptions
};
enum { kAlpha, kWeight, kInside, kOutside, kNoiseSd, kNorm, kTolerance, kMostShrinkage, kSettings };
enum { kInformation, kRegret, kLost, kLow, kHigh, kTally };

// An array of a chunk's draws: (replication, round, ...). An axis of length 1 serves all.
template <class Number, class T>
struct Drawn {
  Length replications, rounds;
  const Rows<const Number, kLanes<T>>& chunk;
  int64_t length;
  Rows<const Number, kLanes<T>> first = {};

  template <class... Lengths>
  Drawn(Call<T>& call, const char* name, const Lengths&... axes)
      : chunk(call.template input<Number>(name, replications, rounds, axes...)),
        length((1 * ... * axes.value)) {}

  void start(Vector<int32_t, kLanes<T>> replication) {
    first = chunk.from([&](int lane) {
      return std::clamp<int64_t>(replication[lane], 0, replications - 1) * rounds * length;
    });
  }
  INLINED auto at(int64_t round) const { return first + std::min(round, rounds - 1) * length; }
};

template <class T>
struct Loop {
  using V = Vector<T>;
  using I = Integers<T>;
  Call<T>& call;
  Length groups{}, size{}, listed_groups{}, per_group{}, n{}, paid{}, masks{}, stored_count{};
  Length rounds{}, two{2}, option_count{kOptions}, setting_count{kSettings}, tally_count{kTally};
  const Rows<const T>&old_root = call.input("root", groups, size, size),
                   &old_estimate = call.input("estimate", groups, size),
                   &old_tally = call.input("tally", tally_count),
                   &settings = call.input("settings", setting_count);
  const Rows<const int32_t, kLanes<T>>&replication = call.template input<int32_t>("replication"),
                            &options = call.template input<int32_t>("options", option_count),
                            &stored = call.template input<int32_t>("stored", stored_count);
  Drawn<T, T> actions{call, "actions", listed_groups, per_group, size}, truth{call, "means", n};
  Drawn<T, T> payment{call, "payment", paid}, best{call, "best"}, mask{call, "available", masks};
  Drawn<uint32_t, T> keys{call, "keys", two};
  const Rows<T>&new_root = call.output("root", groups, size, size),
        &new_estimate = call.output("estimate", groups, size),
        &new_tally = call.output("tally", tally_count),
        &regrets = call.output("regrets", stored_count);
  const Rows<int32_t, kLanes<T>>& chosen = call.template output<int32_t>("arms", rounds);

  const int64_t dim = groups * size;
  V *estimate = call.room(3 * dim), *normals = estimate + dim, *drawn = normals + dim;
  V *means = call.room(6 * n), *variances = means + n, *computed = variances + n;
  V *overlaps = computed + n, *available = overlaps + n, *widths = available + n;
  V *action = call.room(size), *square = call.room(size * size), *totals = call.room(rounds);
  Root<T> root{call.room(dim * size), groups, size, false};
  Arms<T> arms{listed_groups, per_group, size, call.room(Arms<T>::kAtOnce* size)};
  Update<T> update{root, call.room(Update<T>::kRoom* size)};
  Rules<T> rules{n, call.room(Rules<T>::kRoom* n), nullptr};
  V setting[kSettings] = {}, tally[kTally] = {}, shrinkage = {};
  const int32_t* option = nullptr;

  void play_pack() {
    option = options.of[0];
    root.triangular = update.root.triangular = option[kTriangular] && option[kRule] != kThompson;
    rules.available = option[kMasked] && masks == n ? available : nullptr;
    root.read(old_root, square);
    old_estimate.read(estimate, dim);
    old_tally.read(tally, kTally);
    settings.read(setting, kSettings);
    rules.tolerance = setting[kTolerance];
    for (auto* each : {&actions, &truth, &payment, &best, &mask}) each->start(replication[0]);
    keys.start(replication[0]);

    for (int64_t t = 0; t < rounds; ++t) {
      chosen.set(t, __builtin_convertvector(t < option[kRounds] ? play_round(t) : I{},
                                            Vector<int32_t, kLanes<T>>));
      totals[t] = tally[kRegret];
    }

    root.write(new_root, square);
    new_estimate.write(estimate, dim);
    new_tally.write(tally, kTally);
    for (int64_t i = 0; i < stored_count; ++i) {
      regrets.set(i, totals[std::clamp<int64_t>(stored.of[0][i], 0, rounds - 1)]);
    }
  }

  I play_round(int64_t t) {
    arms.actions = actions.at(t);
    if (rules.available != nullptr) mask.at(t).read(available, n);
    const I arm = choose(t);

    // A run that has found no arm gets a NaN in its regret, and learns nothing.
    const auto own = [&](int lane) INLINED { return std::max<int32_t>(arm[lane], 0); };
    const V mean = truth.at(t).from(own)[0];
    V reward =
        paid == n && option[kPayment] == kRewards ? payment.at(t).from(own)[0] : payment.at(t)[0];
    if (option[kPayment] == kNoise) reward += mean;
    if (option[kPayment] == kBernoulli) reward = reward < mean ? V{} + 1 : V{};
    // Kahan's sum: a plain float32 total would drop the small regrets of late rounds.
    const V term = (arm >= 0 ? best.at(t)[0] - mean : V{} + T(NAN)) + tally[kLost];
    const V total = tally[kRegret] + term;
    tally[kLost] = term - (total - tally[kRegret]);
    tally[kRegret] = total;

    const I group = groups == 1 ? (arm >= 0 ? I{} : arm) : per_group == 1 ? arm : group_of(arm);
    if (actions.length == size) {
      std::copy_n(arms.room, size, action);  // one context, which `predict` has read
    } else {
      arms.actions.from([&](int lane) INLINED { return arms.place(own(lane)); }).read(action, size);
    }
    update(estimate, group, action, reward, setting[kNoiseSd]);
    tally[kInformation] += update.information;
    if (keeps_arms()) correct_arms(arm);
    return arm;
  }

  I group_of(I arm) const { return arm >= 0 ? arm / static_cast<Integer<T>>(per_group) : arm; }

  I choose(int64_t t) {
    using Words = typename Stream<T>::Words;
    const auto key = keys.at(t);
    rules.ties = {{key[0], key[1]}, Words{} + static_cast<uint32_t>(option[kTieStream])};
    V length = {};
    for (int64_t i = 0; Rules<T>::kTolerant && i < dim; ++i) length += absolute(estimate[i]);
    rules.term_size = setting[kNorm] * length;
    const V learnt = setting[kWeight] * tally[kInformation];
    const V radius = square_root(learnt + setting[kInside]) + setting[kOutside];

    if (option[kRule] == kThompson) {
      Stream<T> draws = rules.ties;
      draws.stream = Words{} + static_cast<uint32_t>(option[kDrawStream]);
      draws.normals(Words{}, normals, dim);
      for (int64_t i = 0; i < dim; ++i) normals[i] *= radius;
      root.sample(drawn, estimate, normals);
      arms.predict(drawn, root, means, nullptr, 0, groups);
      return rules.highest(means);
    }
    if (t == 0 || !keeps_arms()) predict(0, groups);
    rules.read_means(means, setting[kNoiseSd]);
    if (option[kRule] == kGreedy) return rules.highest(rules.mean);
    if (option[kRule] == kOful) return rules.oful(widths, radius);
    return rules.sieve(widths, radius, setting[kAlpha], tally[kLow], tally[kHigh]);
  }

  // The means of the groups [first, end), and their widths if the rule reads them.
  void predict(int64_t first, int64_t end) {
    const bool greedy = option[kRule] == kGreedy;
    arms.predict(estimate, root, means, greedy ? nullptr : computed, first, end);
    for (int64_t i = first * per_group; !greedy && i < end * per_group; ++i) {
      widths[i] = width_of<T>(variances[i] = computed[i]);
    }
    shrinkage = V{} + 1;
  }

  bool keeps_arms() const { return option[kKeepsArms] && option[kRule] != kThompson; }

  // Fixed arms keep their means and variances. Of several groups, only those played have changed.
  // With one group, they are corrected as in posterior/catalogue.py.
  void correct_arms(I arm) {
    if (groups > 1 || option[kRule] == kGreedy) {
      for (int64_t i = 0; i < update.played_count; ++i)
        predict(update.played[i], update.played[i] + 1);
      return;
    }
    V before = {};
    for (int lane = 0; lane < kLanes<T>; ++lane)
      before[lane] = computed[std::max<int64_t>(arm[lane], 0)][lane];
    shrinkage += before / (setting[kNoiseSd] * setting[kNoiseSd]);
    const I stale = shrinkage > setting[kMostShrinkage];
    const bool afresh = any(stale);
    shrinkage = stale ? V{} + 1 : shrinkage;
    arms.predict(update.gain, root, overlaps, afresh ? widths : nullptr, 0, 1);
    const V shift = update.shift, weight = -1 / update.spread;
    for (int64_t i = 0; i < n; ++i) {
      means[i] = multiply_add(overlaps[i], shift, means[i]);
      variances[i] = multiply_add(overlaps[i] * weight, overlaps[i], variances[i]);
      if (afresh) {
        computed[i] = stale ? widths[i] : computed[i];
        variances[i] = stale ? widths[i] : variances[i];
      }
      widths[i] = width_of<T>(variances[i]);
    }
  }
};

template <class T>
void play(Call<T>& call) {
  Loop<T> loop{call};
  const bool listed = loop.listed_groups == 1 || loop.listed_groups == loop.groups;
  call.require(listed && loop.n == loop.groups * loop.per_group, "actions", "has the wrong groups");
  call.for_each_pack([&] { loop.play_pack(); });
}

}  // namespace jaxbandit
