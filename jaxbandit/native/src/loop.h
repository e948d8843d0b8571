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

// Each of these three is an array of the caller's, with an entry for each field.
struct Options {
  int32_t rule, triangular, payment, masked, keeps_arms, rounds;
  uint32_t tie_stream, draw_stream;
};
template <class T>
struct Settings {  // the radius is √(weight · information + inside) + outside
  Vector<T> alpha, weight, inside, outside, noise_sd, norm, tolerance, most_shrinkage;
};
template <class T>
struct Tally {
  Vector<T> information, regret, lost, low, high;
};
constexpr int kOptions = 8, kSettings = 8, kTally = 5;

// An array of a chunk's draws: (replication, round, ...). An axis of length 1 serves all.
template <class T, class Number = T>
struct Drawn {
  Length replications, rounds;
  Input<T, Number> chunk;
  int64_t length;
  Rows<const Number, kLanes<T>> first = {};
  bool shared = false;  // by all lanes

  template <class... Lengths>
  Drawn(Call<T>& call, const char* name, const Lengths&... axes)
      : chunk(call.template input<Number>(name, replications, rounds, axes...)),
        length((1 * ... * axes.value)) {}

  void start(Vector<int32_t, kLanes<T>> replication) {
    first = chunk.from([&](int lane) {
      return std::clamp<int64_t>(replication[lane], 0, replications - 1) * rounds * length;
    });
    shared = first.are_one();
  }
  INLINED auto at(int64_t round) const { return first + std::min(round, rounds - 1) * length; }

  INLINED Vector<Number, kLanes<T>> number(int64_t round, int64_t place = 0) const {
    place += std::min(round, rounds - 1) * length;
    return shared ? first.of[0][place] - Vector<Number, kLanes<T>>{} : first[place];
  }
};

template <class T>
struct Loop {
  using V = Vector<T>;
  using I = Integers<T>;
  Call<T>& call;
  Length groups{}, size{}, listed_groups{}, per_group{}, n{}, paid{}, masks{}, stored_count{};
  Length rounds{}, two{2}, option_count{kOptions}, setting_count{kSettings}, tally_count{kTally};
  Input<T> old_root = call.input("root", groups, size, size);
  Input<T> old_estimate = call.input("estimate", groups, size);
  Input<T> old_tally = call.input("tally", tally_count);
  Input<T> settings = call.input("settings", setting_count);
  Input<T, int32_t> replication = call.template input<int32_t>("replication");
  Input<T, int32_t> options = call.template input<int32_t>("options", option_count);
  Input<T, int32_t> stored = call.template input<int32_t>("stored", stored_count);
  Drawn<T> actions{call, "actions", listed_groups, per_group, size}, truth{call, "means", n};
  Drawn<T> payment{call, "payment", paid}, best{call, "best"}, mask{call, "available", masks};
  Drawn<T, uint32_t> keys{call, "keys", two};
  Output<T> new_root = call.output("root", groups, size, size);
  Output<T> new_estimate = call.output("estimate", groups, size);
  Output<T> new_tally = call.output("tally", tally_count);
  Output<T> regrets = call.output("regrets", stored_count);
  Output<T, int32_t> chosen = call.template output<int32_t>("arms", rounds);

  const int64_t dim = groups * size;
  V *estimate = call.room(3 * dim), *normals = estimate + dim, *drawn = normals + dim;
  V *means = call.room(6 * n), *variances = means + n, *computed = variances + n;
  V *overlaps = computed + n, *available = overlaps + n, *widths = available + n;
  V *square = call.room(size * size), *totals = call.room(rounds);
  Root<T> root{call.room(dim * size), groups, size, false};
  Arms<T> arms{call, groups, listed_groups, per_group, size};
  Update<T> update{root, call.room(size* Update<T>::kRoom)};
  Rules<T> rules{n, call.room(n* Rules<T>::kRoom), nullptr};
  Options option = {};
  Settings<T> setting = {};
  Tally<T> tally = {};
  V shrinkage = {};

  void play_pack() {
    std::memcpy(&option, options.of[0], sizeof option);
    root.triangular = update.root.triangular =
        option.triangular && option.rule != kThompson && size > 1;
    rules.available = option.masked && masks == n ? available : nullptr;
    root.read(old_root, square);
    old_estimate.read(estimate, dim);
    old_tally.read(&tally.information, kTally);
    settings.read(&setting.alpha, kSettings);
    rules.tolerance = setting.tolerance;
    for (auto* each : {&actions, &truth, &payment, &best, &mask}) each->start(replication[0]);
    keys.start(replication[0]);

    for (int64_t t = 0; t < rounds; ++t) {
      chosen.set(t, __builtin_convertvector(t < option.rounds ? play_round(t) : I{},
                                            Vector<int32_t, kLanes<T>>));
      totals[t] = tally.regret;
    }

    root.write(new_root, square);
    new_estimate.write(estimate, dim);
    new_tally.write(&tally.information, kTally);
    for (int64_t i = 0; i < stored_count; ++i) {
      regrets.set(i, totals[std::clamp<int64_t>(stored.of[0][i], 0, rounds - 1)]);
    }
  }

  I play_round(int64_t t) {
    arms.actions = actions.at(t);
    if (rules.available != nullptr) mask.at(t).read(available, n);
    const I arm = choose(t);

    // A run that has found no arm gets a NaN in its regret, and learns nothing.
    const I own = larger(arm, I{});
    const auto place = [&](int lane) INLINED { return own[lane]; };
    const V mean = truth.at(t).from(place)[0];
    V reward =
        paid == n && option.payment == kRewards ? payment.at(t).from(place)[0] : payment.number(t);
    if (option.payment == kNoise) reward += mean;
    if (option.payment == kBernoulli) reward = reward < mean ? V{} + 1 : V{};
    // Kahan's sum: a plain float32 total would drop the small regrets of late rounds.
    const V term = (arm >= 0 ? best.number(t) - mean : V{} + T(NAN)) + tally.lost;
    const V total = tally.regret + term;
    tally.lost = term - (total - tally.regret);
    tally.regret = total;

    const bool one = actions.length == size;  // a context, which `predict` has read already
    const auto start = [&](int lane) INLINED { return arms.place(own[lane]); };
    if (!one) arms.actions.from(start).read(arms.room, size);
    update(estimate, arm >= 0 ? group_of(arm) : arm, arms.room, reward, setting.noise_sd);
    tally.information += update.information;
    if (keeps_arms()) correct_arms(own);
    return arm;
  }

  I group_of(I arm) const {
    // A division would be done lane by lane.
    return groups == 1 ? I{} : per_group == 1 ? arm : arm / static_cast<Integer<T>>(per_group);
  }

  I choose(int64_t t) {
    using Words = typename Stream<T>::Words;
    rules.ties = {{keys.number(t, 0), keys.number(t, 1)}, Words{} + option.tie_stream};
    V length = {};
    for (int64_t i = 0; Rules<T>::kTolerant && i < dim; ++i) length += absolute(estimate[i]);
    rules.term_size = setting.norm * length;
    const V learnt = setting.weight * tally.information;
    const V radius = square_root(learnt + setting.inside) + setting.outside;

    if (option.rule == kThompson) {
      Stream<T> draws = rules.ties;
      draws.stream = Words{} + option.draw_stream;
      draws.normals(Words{}, normals, dim);
      for (int64_t i = 0; i < dim; ++i) normals[i] *= radius;
      root.sample(drawn, estimate, normals);
      arms.predict(drawn, root, means, nullptr, 0, groups);
      return rules.highest(means);
    }
    if (t == 0 || !keeps_arms()) predict(0, groups);
    rules.read_means(means, setting.noise_sd);
    if (option.rule == kGreedy) return rules.highest(rules.mean);
    if (option.rule == kOful) return rules.oful(widths, radius);
    return rules.sieve(widths, radius, setting.alpha, tally.low, tally.high);
  }

  // The means of `count` groups, and their widths if the rule reads them.
  void predict(int64_t first, int64_t count) {
    const int64_t end = first + count;
    const bool greedy = option.rule == kGreedy;
    arms.predict(estimate, root, means, greedy ? nullptr : computed, first, end);
    for (int64_t i = first * per_group; !greedy && i < end * per_group; ++i) {
      widths[i] = width_of<T>(variances[i] = computed[i]);
    }
    shrinkage = V{} + 1;
  }

  bool keeps_arms() const { return option.keeps_arms && option.rule != kThompson; }

  // Fixed arms keep their means and variances. Of several groups, only those played have changed.
  // With one group, they are corrected as in engine/fixed_arms.py.
  void correct_arms(I arm) {
    if (groups > 1) {
      for (int i = 0; i < update.played_count; ++i) predict(update.played[i], 1);
      return;
    }
    arms.predict(update.gain, root, overlaps, nullptr, 0, 1);
    const auto move = [&](int64_t i)
                          INLINED { means[i] = multiply_add(overlaps[i], update.shift, means[i]); };
    if (option.rule == kGreedy) {
      for (int64_t i = 0; i < n; ++i) move(i);
      return;
    }
    V before = {};
    for (int lane = 0; lane < kLanes<T>; ++lane) before[lane] = computed[arm[lane]][lane];
    shrinkage += before / (setting.noise_sd * setting.noise_sd);
    const I stale = shrinkage > setting.most_shrinkage;
    const bool afresh = any(stale);
    shrinkage = stale ? V{} + 1 : shrinkage;
    if (afresh) arms.predict(update.gain, root, overlaps, widths, 0, 1);
    const V weight = -1 / update.spread;
    for (int64_t i = 0; i < n; ++i) {
      move(i);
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
  call.require(loop.n == loop.groups * loop.per_group, "means", "has the wrong shape");
  call.for_each_pack([&] { loop.play_pack(); });
}

}  // namespace jaxbandit
