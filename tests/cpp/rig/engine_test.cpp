#include "rig/engine/engine.hpp"

#include <algorithm>
#include <cmath>
#include <random>
#include <thread>

#include "rig/engine/sources.hpp"
#include "signals.hpp"
#include "testing.hpp"

using namespace birdcore;

namespace {

constexpr double kRateHz = 16000;

/// Fires `lag` samples after each sample of 1, 2 or 3, for target 0, 1 or 2.
class MarkSource final : public TriggerSource {
public:
    explicit MarkSource(std::int64_t lag) : lag_(lag) {}
    void process(std::span<const float> block, Callback<const Detection&> on) noexcept override {
        for (const float value : block) {
            if (value >= 1) due_ = {static_cast<int>(value) - 1, n_ + lag_, value};
            if (++n_ == due_.sample) on(due_);
        }
    }
    void reset() noexcept override { n_ = due_.sample = 0; }

private:
    std::int64_t lag_, n_ = 0;
    Detection due_;
};

NamedSource marks(int id = 0, std::int64_t lag = 1) {
    return {std::make_unique<MarkSource>(lag), {0, 1, 2}, id, lag};
}

struct FakeBoard final : TtlSink {
    bool up = true;
    int n_sent = 0;
    std::uint16_t held_pins = 0;
    std::int64_t dropped_number = 0;
    bool connected() const noexcept override { return up; }
    std::optional<TtlTicket> trigger(int) noexcept override {
        return up ? std::optional(TtlTicket{++n_sent}) : std::nullopt;
    }
    void hold(std::uint16_t pins) noexcept override { held_pins = pins; }
    bool was_dropped(const TtlTicket& ticket) const noexcept override {
        return ticket.number == dropped_number;
    }
};

EngineConfig one_rule(const Actions& actions) {
    const RuleConfig rule{.level_window_samples = 16, .actions = actions};
    return {.format = {kRateHz, 1, 2}, .birds = {{.speaker_channel = 1, .rules = {rule}}}};
}

struct Bench {
    explicit Bench(const EngineConfig& config) : engine(config, sources(config), board) {}

    static std::vector<std::vector<NamedSource>> sources(const EngineConfig& config) {
        std::vector<std::vector<NamedSource>> all(config.birds.size());
        for (auto& own : all) own.push_back(marks());
        return all;
    }
    std::vector<float> feed(std::span<const float> audio, std::size_t block = 1 << 20) {
        std::vector<float> output(2 * audio.size());
        for (std::size_t at = 0; at < audio.size(); at += block) {
            engine.feed(&audio[at], &output[2 * at], std::min(block, audio.size() - at), 0);
        }
        return output;
    }
    std::vector<Decision> log() {
        std::vector<Decision> rows;
        for (Decision row; engine.pop_decision(row);) rows.push_back(row);
        return rows;
    }
    std::vector<std::int64_t> undelivered() {
        std::vector<std::int64_t> samples;
        for (Outputs::Delayed one{}; engine.pop_undelivered(one);) samples.push_back(one.sample);
        return samples;
    }

    std::shared_ptr<FakeBoard> board = std::make_shared<FakeBoard>();
    Engine engine;
};

/// Quiet noise with target 0 at these samples.
std::vector<float> song(std::size_t n_samples, const std::vector<std::size_t>& samples) {
    std::vector<float> audio = uniform_noise(n_samples, 1, 0.001F);
    for (const std::size_t sample : samples) audio[sample - 1] = 1;
    return audio;
}

/// Two birds on one microphone, with every kind of condition and action.
EngineConfig busy_config() {
    EngineConfig config = one_rule({.pin = 7,
                                    .sounds = {uniform_noise(200, 1), uniform_noise(200, 2)},
                                    .max_delay_samples = 300});
    BirdConfig& bird = config.birds[0];
    bird.limits = {.max_per_minute = 1000, .min_interval_samples = 100, .guard_samples = 50};
    bird.rules[0].catch_fraction = 0.45;
    bird.faint = {.below_usual_db = 3, .below_other_db = 6};
    bird.earlier_loudness.resize(3);
    bird.rules[0].criteria[kLevelDb] = {.above_percentile = 30, .history = 9};
    RuleConfig timed{.target = 1, .actions = {.pulse_channel = 0, .pulse_width_samples = 16}};
    timed.syllable.emplace();
    const PatternConfig after_0{
        {{1, 0, 0}, {1, 0, 2}, {1, 0, 0}}, {false, false, true}, {true, true, true}};
    RuleConfig sequence{
        .target = 2, .pattern = after_0, .max_gap_samples = 900, .duration_from = 0};
    sequence.actions.sounds = {uniform_noise(100, 3)};
    bird.rules[0].key = 1;
    bird.blocks = {{.min_length_s = 1, .max_length_s = 1.2, .cue_pin = 4},
                   {.min_length_s = 1, .max_length_s = 1.2, .probe_fraction = 0.1}};
    RuleConfig yoked{.target = -1, .yoked_to = {1}};
    yoked.actions = {
        .pulse_channel = 0, .pulse_width_samples = 3, .n_pulses = 5, .pulse_period_samples = 9.5};
    RuleConfig clock{.target = -1, .min_every_samples = 3000, .max_every_samples = 4000};
    clock.actions.microphone = {.delay_samples = 40, .duration_samples = 300, .shift_cents = 200};
    RuleConfig always{.target = -1, .blocks = {0}};
    always.actions.microphone = {.shift_cents = -300};
    bird.rules.push_back(always);
    config.birds.push_back({.speaker_channel = 1,
                            .limits = {.max_pulses_per_minute = 30},
                            .rules = {timed, sequence, yoked, clock}});
    config.sync = {.pulse_channel = 0,
                   .pulse_width_samples = 40,
                   .min_interval_samples = 900,
                   .max_interval_samples = 2500};
    config.tap_samples = 1 << 16;
    return config;
}

std::vector<float> busy_song() {
    std::vector<float> audio = uniform_noise(24000, 5, 0.001F);
    std::mt19937 random(7);
    for (std::size_t at = 400; at < audio.size(); at += 20 + (random() % 400)) {
        audio[at] = static_cast<float>(1 + (random() % 3));
    }
    return audio;
}

}  // namespace

TEST_CASE("rig pulse and sound start on the trigger sample") {
    for (const std::size_t block : {1, 32, 100, 4096}) {
        Bench bench(
            one_rule({.pulse_channel = 0, .pulse_width_samples = 2, .sounds = {{0.5F, -0.5F}}}));
        const std::vector<float> output = bench.feed(song(3000, {100, 2048}), block);
        std::vector<float> expected(6000);
        for (const std::size_t at : {200, 4096}) {
            std::ranges::copy(std::array{1.0F, 0.5F, 1.0F, -0.5F}, &expected[at]);
        }
        REQUIRE(output == expected);
    }
}

TEST_CASE("rig decisions do not depend on the block size") {
    Bench whole(busy_config());
    const std::vector<float> expected = whole.feed(busy_song());
    const std::vector<Decision> rows = whole.log();
    for (const Verdict verdict :
         {Verdict::kDelivered, Verdict::kCatch, Verdict::kFeedback, Verdict::kSequence,
          Verdict::kLevel, Verdict::kNoRule, Verdict::kPulseLimit}) {
        CAPTURE(verdict);
        REQUIRE(std::ranges::count(rows, verdict, &Decision::verdict) > 0);
    }
    for (const std::size_t block : {1, 33, 2047}) {
        Bench cut(busy_config());
        REQUIRE(cut.feed(busy_song(), block) == expected);
        REQUIRE(cut.board->n_sent == whole.board->n_sent);
        REQUIRE(std::ranges::equal(cut.log(), rows, [](const Decision& a, const Decision& b) {
            return a.moment.sample == b.moment.sample && a.verdict == b.verdict &&
                   a.bird == b.bird && a.action_sample == b.action_sample;
        }));
    }
}

TEST_CASE("rig callback never allocates") {
    DetectorConfig detector{.n_frames = 1,
                            .layers = {{.weights = std::vector<float>(41, 1), .biases = {0}}},
                            .targets = {{"loud", 0.5F, 0.02}}};
    auto sources = Bench::sources(busy_config());
    sources[0].push_back(detector_source(detector, kRateHz * 3, {1}, 5));
    sources[1].push_back(onset_source(onset_preset("birdsong", kRateHz), kRateHz, 2));
    Engine engine(busy_config(), std::move(sources), std::make_shared<FakeBoard>());
    engine.ask_for_realtime(false);
    REQUIRE(engine.detector(0).offer(marks(1)));
    const std::vector<float> audio = busy_song();
    std::vector<float> output(64);
    REQUIRE(count_allocations([&] {
                for (std::size_t at = 0; at < audio.size(); at += 32) {
                    if (at == 20000) engine.interrupt();
                    AudioProcessor::portaudio_callback(&audio[at], output.data(), 32, nullptr,
                                                       at == 64,
                                                       static_cast<AudioProcessor*>(&engine));
                }
            }) == 0);
    bool detector_fired = false;
    for (Decision row; engine.pop_decision(row);) detector_fired |= row.source_id == 5;
    REQUIRE(detector_fired);
    REQUIRE(engine.detector(0).id_in_use() == 1);
}

TEST_CASE("rig ttl leaves when its sample arrives") {
    Bench bench(one_rule({.pin = 7, .min_delay_samples = 50, .max_delay_samples = 50}));
    bench.feed(song(149, {100}));
    REQUIRE(bench.board->n_sent == 0);
    bench.feed(song(1, {}));
    REQUIRE(bench.board->n_sent == 1);
}

TEST_CASE("rig never sends a stale ttl") {
    Bench bench(one_rule({.pin = 7, .min_delay_samples = 50, .max_delay_samples = 50}));
    bench.feed(song(120, {100}));
    bench.engine.interrupt(5000);
    bench.feed(song(200, {}));
    REQUIRE(bench.board->n_sent == 0);
    REQUIRE(bench.undelivered() == std::vector<std::int64_t>{100});

    bench.board->up = false;
    bench.feed(song(120, {100}));
    bench.board->up = true;
    bench.feed(song(200, {}));
    REQUIRE(bench.board->n_sent == 0);
    REQUIRE(bench.log().back().verdict == Verdict::kNoBoard);
}

TEST_CASE("rig logs a ttl that was dropped after the board accepted it") {
    for (const auto& [actions, verdict] :
         {std::pair(Actions{.pin = 7}, Verdict::kNoBoard),
          {Actions{.pin = 7, .sounds = {{0.5F}}}, Verdict::kDeliveredWithoutTtl}}) {
        Bench bench(one_rule(actions));
        bench.board->dropped_number = 2;
        bench.feed(song(400, {100, 200, 300}));
        const std::vector<Decision> rows = bench.log();
        REQUIRE(rows.size() == 3);
        REQUIRE(rows[1].verdict == verdict);
        REQUIRE(rows[0].verdict == Verdict::kDelivered);
        REQUIRE(rows[2].verdict == Verdict::kDelivered);
    }
    Bench delayed(one_rule({.pin = 7, .min_delay_samples = 50, .max_delay_samples = 50}));
    delayed.board->dropped_number = 2;
    delayed.feed(song(400, {100, 200, 300}), 10);
    REQUIRE(delayed.undelivered() == std::vector<std::int64_t>{200});
}

TEST_CASE("rig does not time a duration across a dropout") {
    EngineConfig config = one_rule({.pin = 7});
    config.birds[0].rules[0].duration_from = 1;
    config.birds[0].rules[0].max_gap_samples = 1000;
    config.birds[0].rules[0].criteria[kDurationS] = {.below = 1.0};
    Bench bench(config);
    std::vector<float> audio = song(900, {200, 500, 800});
    audio[99] = audio[399] = audio[699] = 2;
    std::vector<float> output(2 * audio.size());
    AudioProcessor& processor = bench.engine;
    processor.ask_for_realtime(false);
    for (std::size_t at = 0; at < audio.size(); at += 50) {
        if (at == 450) std::this_thread::sleep_for(std::chrono::milliseconds(200));
        AudioProcessor::portaudio_callback(&audio[at], output.data(), 50, nullptr,
                                           at == 450 ? 2 : 0, &processor);
    }
    std::vector<Verdict> verdicts;
    for (const Decision& row : bench.log()) {
        if (row.target == 0) verdicts.push_back(row.verdict);
    }
    REQUIRE(verdicts ==
            std::vector({Verdict::kDelivered, Verdict::kDuration, Verdict::kDelivered}));
}

TEST_CASE("rig sound goes on without the board") {
    Bench bench(one_rule({.pin = 7, .sounds = {{0.5F}}}));
    bench.board->up = false;
    REQUIRE(bench.feed(song(200, {100}))[201] == 0.5F);
    REQUIRE(bench.log().at(0).verdict == Verdict::kDeliveredWithoutTtl);
}

TEST_CASE("rig is deaf for exactly the sound and its guard") {
    EngineConfig config = one_rule({.sounds = {std::vector<float>(100, 0.1F)}});
    config.birds[0].limits.guard_samples = 50;
    Bench bench(config);
    bench.feed(song(2000, {100, 101, 250, 1000, 1151}), 7);
    std::vector<bool> delivered;
    for (const Decision& row : bench.log()) delivered.push_back(row.verdict == Verdict::kDelivered);
    REQUIRE(delivered == std::vector<bool>{true, false, false, true, true});
}

TEST_CASE("rig hours may span midnight") {
    const Schedule schedule({}, {{80000, 1000}, {5000, 6000}}, 0);
    const auto is_open = [&](double time_s) { return schedule.at({time_s, true, 0}).is_in_hours; };
    for (const double open_s : {80000, 86399, 0, 999, 5000}) REQUIRE(is_open(open_s));
    for (const double shut_s : {1000, 4999, 6000, 79999}) REQUIRE(!is_open(shut_s));
}

TEST_CASE("rig holds a cue for as long as its block lasts") {
    EngineConfig config = one_rule({});
    config.birds[0].blocks = {{.min_length_s = 1, .max_length_s = 1, .cue_pin = 4},
                              {.min_length_s = 1, .max_length_s = 1, .cue_pin = 9}};
    Bench bench(config);
    std::vector<int> held;
    for (int step = 0; step < 4; ++step) {
        bench.feed(song(step == 0 ? 8000 : 16000, {}));
        held.push_back(bench.board->held_pins);
    }
    REQUIRE((held[0] | held[1]) == ((1 << 4) | (1 << 9)));
    REQUIRE((held[0] != held[1] && held[2] == held[0] && held[3] == held[1]));
}

TEST_CASE("rig running percentile equals sorting") {
    std::mt19937 random(3);
    RunningPercentile running(11);
    std::vector<double> all;
    for (int i = 0; i < 300; ++i) {
        all.push_back(static_cast<double>(random() % 20));  // many ties
        running.add(all.back());
        if (all.size() < 11) continue;
        std::vector<double> last(all.end() - 11, all.end());
        std::ranges::sort(last);
        REQUIRE(running.at(0) == last[0]);
        REQUIRE(running.at(100) == last[10]);
        REQUIRE_THAT(running.at(75), WithinAbs((last[7] + last[8]) / 2, 1e-9));
    }
}

// Sources that disagree by 5 ms replace each other again and again: each rendition counts once.
TEST_CASE("rig swaps and logs across threads", "[threads]") {
    EngineConfig config = one_rule({.pin = 7});
    config.tap_samples = 1 << 19;
    Bench bench(config);
    const std::vector<float> motif = song(3200, {3170});
    constexpr int kMotifs = 60;
    std::atomic<int> n_offers{0};
    std::atomic<bool> done{false};
    std::thread audio([&] {
        for (int i = 0; i < kMotifs; ++i) {
            while (n_offers < i / 6) std::this_thread::yield();
            bench.feed(motif, 64);
        }
        bench.feed(song(200, {}));
        done = true;
    });
    std::vector<Decision> rows;
    std::size_t n_tapped = 0;
    for (bool last = false; !last; std::this_thread::yield()) {
        last = done;
        n_offers +=
            bench.engine.detector(0).offer(marks(n_offers + 1, n_offers % 2 ? 1 : 81)) ? 1 : 0;
        for (const Decision& row : bench.log()) rows.push_back(row);
        n_tapped += bench.engine.take_audio().size();
        bench.engine.status();
        bench.engine.peak_meter(0).take_peak();
    }
    audio.join();
    REQUIRE(rows.size() == kMotifs);
    REQUIRE(rows.back().source_id >= 8);
    REQUIRE(n_tapped == (kMotifs * 3200) + 200);
    for (int i = 0; i < kMotifs; ++i) REQUIRE((rows[i].moment.sample - 3170) / 3200 == i);
}

TEST_CASE("rig takes new rules only in a pause, and without allocating") {
    Bench bench(one_rule({.pin = 7}));
    BirdConfig next = one_rule({.pulse_channel = 0, .pulse_width_samples = 4}).birds[0];
    next.rules_id = 1;
    bench.feed(song(500, {400}));
    const std::vector<float> bout = song(1000, {300, 700}), pause = song(3000, {2900});
    std::vector<float> output(2 * pause.size());

    REQUIRE(bench.engine.offer_rules(0, next, 1, 1000));
    bench.feed(bout, 64);  // The offer lapses: its history lacks these two.
    REQUIRE(bench.engine.rules(0).id_in_use() == 0);
    REQUIRE(bench.engine.offer_rules(0, next, 3, 1000));
    REQUIRE(count_allocations([&] {
                for (std::size_t at = 0; at < pause.size(); at += 100) {
                    bench.engine.feed(&pause[at], &output[2 * at], 100, 0);
                }
            }) == 0);

    std::vector<int> ids;
    for (const Decision& row : bench.log()) ids.push_back(row.rules_id);
    REQUIRE(ids == std::vector{0, 0, 0, 1});
    REQUIRE(bench.board->n_sent == 3);
    REQUIRE(std::ranges::count(output, 1.0F) == 4);
}

TEST_CASE("rig changes rules across threads", "[threads]") {
    const EngineConfig config = one_rule({.sounds = {uniform_noise(200, 1)}});
    Bench bench(config);
    const std::vector<float> motif = song(3200, {1000});
    constexpr int kChanges = 10;
    std::atomic<int> n_motifs{0};
    std::atomic<bool> done{false};
    std::thread audio([&] {
        for (; bench.engine.rules(0).id_in_use() < kChanges; ++n_motifs) {
            bench.feed(motif, 64);
            std::this_thread::yield();
        }
        done = true;
    });
    std::vector<Decision> rows;
    BirdConfig next = config.birds[0];
    for (bool last = false; !last; std::this_thread::yield()) {
        last = done;
        for (const Decision& row : bench.log()) rows.push_back(row);
        if (bench.engine.rules(0).has_offer()) continue;
        next.rules_id = bench.engine.rules(0).id_in_use() + 1;
        bench.engine.offer_rules(0, next, std::ssize(rows), 500);
    }
    audio.join();
    REQUIRE(std::ssize(rows) == n_motifs);
    REQUIRE(std::ranges::is_sorted(rows, {}, &Decision::rules_id));
    for (const Decision& row : rows) REQUIRE(row.verdict == Verdict::kDelivered);
}

TEST_CASE("rig limits count the deliveries from before a restart") {
    EngineConfig config = one_rule({.pin = 7});
    config.birds[0].limits = {.min_interval_samples = 1000, .earlier_deliveries = {-5000, -300}};
    Bench bench(config);
    bench.feed(song(1000, {600, 800}));
    const std::vector<Decision> rows = bench.log();
    REQUIRE(rows.at(0).verdict != Verdict::kDelivered);
    REQUIRE(rows.at(1).verdict == Verdict::kDelivered);
}

TEST_CASE("rig refuses channels that the stream lacks") {
    REQUIRE_THROWS_WITH(Bench(one_rule({.pulse_channel = 2})), Contains("output channel"));
    EngineConfig config = one_rule({});
    config.birds[0].channel = 1;
    REQUIRE_THROWS_WITH(Bench(config), Contains("input channel 1"));
}
