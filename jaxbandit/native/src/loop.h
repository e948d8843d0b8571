// The native loop: a chunk of rounds of the ridge, under one of the paper's four rules. It picks
// the arms of engine/rollout.py. engine/native_loop.py calls it.
//
// Each run has its settings, and the number of its replication in the chunk's draws, which all
// share. Its posterior and its tally are changed in place.
#pragma once

#include "arms.h"
#include "call.h"
#include "rules.h"
#include "update.h"

namespace jaxbandit {

constexpr int kGreedy = 0, kOful = 1, kThompson = 3;  // 2 is the sieve
constexpr int kRewards = 0, kNoise = 1, kBernoulli = 2;

// Each of these two is an array of the caller's, with an entry for each field.
template <class T>
struct Settings {
  Vector<T> rule, payment, triangular, keeps_arms;  // the same in all lanes
  Vector<T> weight, inside, add;  // radius = √(weight · information + inside) + add
  Vector<T> alpha, noise_sd, norm, tolerance, most_shrinkage;
};
template <class T>
struct Tally {
  Vector<T> information, regret, lost, low, high;
};

// An array of a chunk's draws: (replication, round, ...). An axis of length 1 serves all.
template <class T, class Number = T>
struct Drawn {
  Length replications, rounds;
  Input<T, Number> chunk;
  int64_t length;
  Rows<const Number, kLanes<T>> first = {};

  Drawn(Call<T>& call, const char* name, const auto&... axes)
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
  using Entry = Unaligned<T>;
  Call<T>& call;
  Length groups{}, size{}, listed_groups{}, per_group{}, n{}, paid{}, masks{}, rounds{}, two{2};
  Length setting_count{sizeof(Settings<T>) / sizeof(V)}, tally_count{sizeof(Tally<T>) / sizeof(V)};
  Output<T> roots = call.output("root", groups, size, size);
  Output<T> estimates = call.output("estimate", groups, size);
  Output<T> tallies = call.output("tally", tally_count);
  Input<T> settings = call.input("settings", setting_count);
  Input<T, int32_t> replication = call.template input<int32_t>("replication");
  Drawn<T> actions{call, "actions", listed_groups, per_group, size}, truth{call, "means", n};
  Drawn<T> payment{call, "payment", paid}, best{call, "best"}, mask{call, "available", masks};
  Drawn<T, uint32_t> keys{call, "keys", two};
  Output<T> regrets = call.output("regrets", rounds);
  Output<T, int32_t> chosen = call.template output<int32_t>("arms", rounds);

  const int64_t dim = groups * size;
  V *estimate = call.room(dim), *normals = call.room(dim), *drawn = call.room(dim);
  V *means = call.room(n), *variances = call.room(n), *widths = call.room(n);
  V *computed = call.room(n), *overlaps = call.room(n), *available = call.room(n);
  Root<T> root{call.room(dim * size), groups, size, false};
  Arms<T> arms{call, groups, listed_groups, per_group, size};
  Update<T> update{call, size};
  Rules<T> rules{call, n, n > 1 && masks == n ? available : nullptr};
  Settings<T> setting = {};
  Tally<T> tally = {};
  V shrinkage = {};

  void play() {
    call.require(n == groups * per_group, "number of arms");
    call.for_each_pack([&] {
      settings.read(&setting.rule, setting_count);
      root.triangular = setting.triangular[0] != 0;
      root.for_each_piece([&](Entry* own, int64_t at, int64_t n) { (roots + at).read(own, n); });
      estimates.read(estimate, dim);
      tallies.read(&tally.information, tally_count);
      rules.tolerance = setting.tolerance;
      for (auto* each : {&actions, &truth, &payment, &best, &mask}) each->start(replication[0]);
      keys.start(replication[0]);

      for (int64_t t = 0; t < rounds; ++t) {
        chosen.set(t, __builtin_convertvector(play_round(t), Vector<int32_t, kLanes<T>>));
        regrets.set(t, tally.regret);
      }

      root.for_each_piece([&](Entry* own, int64_t at, int64_t n) { (roots + at).write(own, n); });
      estimates.write(estimate, dim);
      tallies.write(&tally.information, tally_count);
    });
  }

  I play_round(int64_t t) {
    arms.actions = actions.at(t);
    if (rules.available != nullptr) mask.at(t).read(available, n);
    const I arm = choose(t);

    // A run that has found no arm gets a NaN in its regret, and learns nothing.
    const I own = larger(arm, I{});
    const V mean = truth.at(t).from([&](int lane) INLINED { return own[lane]; })[0];
    V reward = payment.at(t).from([&](int lane) INLINED { return paid == n ? own[lane] : 0; })[0];
    if (setting.payment[0] == kNoise) reward += mean;
    if (setting.payment[0] == kBernoulli) reward = reward < mean ? V{} + 1 : V{};
    // Kahan's sum: a plain float32 total would drop the small regrets of late rounds.
    const V term = (arm >= 0 ? best.at(t)[0] - mean : V{} + T(NAN)) + tally.lost;
    const V total = tally.regret + term;
    tally.lost = term - (total - tally.regret);
    tally.regret = total;

    const auto start = [&](int lane) INLINED { return own[lane] * size % actions.length; };
    if (actions.length > size) arms.actions.from(start).read(arms.room, size);  // else it is there
    const I group = groups == 1 ? I{} : per_group == 1 ? own : own / Integer<T>(per_group);
    update(root, estimate, arm >= 0 ? group : arm, arms.room, reward, setting.noise_sd);
    tally.information += update.information;
    if (setting.keeps_arms[0] != 0) correct_arms(own, group);
    return arm;
  }

  I choose(int64_t t) {
    rules.random = {{keys.at(t)[0], keys.at(t)[1]}};
    V length = {};
    for (int64_t i = 0; Rules<T>::kTolerant && i < dim; ++i) length += absolute(estimate[i]);
    rules.term_size = setting.norm * length;
    const V radius = square_root(setting.weight * tally.information + setting.inside) + setting.add;

    if (setting.rule[0] == kThompson) {
      if (t == 0) draw_normals(0);
      if (t == 0 || groups > 1) root.times(drawn, normals);
      const V* moved = t == 0 || groups > 1 ? drawn : update.moved;
      for (int64_t i = 0; i < dim; ++i) drawn[i] = multiply_add(radius, moved[i], estimate[i]);
      draw_normals(t + 1);
      arms.predict(drawn, root, means, nullptr, 0, groups);
      return rules.highest(means);
    }
    if (t == 0 || setting.keeps_arms[0] == 0) predict(0, groups);
    rules.read_means(means, setting.noise_sd);
    if (setting.rule[0] == kGreedy) return rules.highest(rules.mean);
    if (setting.rule[0] == kOful) return rules.oful(widths, radius);
    return rules.sieve(widths, radius, setting.alpha, tally.low, tally.high);
  }

  // A round early, so that the update multiplies them by R while it has R in the first cache.
  void draw_normals(int64_t t) {
    const Random<T> random{{keys.at(t)[0], keys.at(t)[1]}};
    random.normals(typename Random<T>::Words{} + kSampleStream, update.ahead = normals, dim);
  }

  // The means of the groups [first, end), and their widths if the rule reads them.
  void predict(int64_t first, int64_t end) {
    const bool greedy = setting.rule[0] == kGreedy;
    arms.predict(estimate, root, means, greedy ? nullptr : computed, first, end);
    for (int64_t i = first * per_group; !greedy && i < end * per_group; ++i) {
      widths[i] = width_of<T>(variances[i] = computed[i]);
    }
    shrinkage = V{} + 1;
  }

  // Fixed arms keep their means and variances. Of several groups, only those played have changed.
  // With one group, they are corrected as in engine/fixed_arms.py.
  void correct_arms(I arm, I group) {
    if (groups > 1) return update.for_each_played(group, [&](int64_t g, I) { predict(g, g + 1); });
    arms.predict(update.gain, root, overlaps, nullptr, 0, 1);
    V before = {};
    for (int lane = 0; lane < kLanes<T>; ++lane) before[lane] = computed[arm[lane]][lane];
    shrinkage += before / (setting.noise_sd * setting.noise_sd);
    const I stale = shrinkage > setting.most_shrinkage;
    const bool afresh = any(stale);
    shrinkage = stale ? V{} + 1 : shrinkage;
    if (afresh) arms.predict(update.gain, root, overlaps, widths, 0, 1);
    const V weight = -1 / update.spread;
    for (int64_t i = 0; i < n; ++i) {
      means[i] = multiply_add(overlaps[i], update.shift, means[i]);
      variances[i] = multiply_add(overlaps[i] * weight, overlaps[i], variances[i]);
      if (afresh) computed[i] = stale ? widths[i] : computed[i];
      if (afresh) variances[i] = stale ? widths[i] : variances[i];
      widths[i] = width_of<T>(variances[i]);
    }
  }
};

}  // namespace jaxbandit
