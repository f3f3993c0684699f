// The engine, and the structs that describe an experiment to it.
#include "audio_processor.hpp"
#include "common.hpp"
#include "detector_model.hpp"
#include "dsp/denormals.hpp"
#include "dsp/require.hpp"
#include "rig/board/serial_writer.hpp"
#include "rig/engine/engine.hpp"
#include "rig/engine/sources.hpp"

namespace py = pybind11;
using namespace birdcore;

namespace {

/// A struct that Python builds empty, and then fills field by field.
template <class Struct>
py::class_<Struct> bind_struct(py::module_& m, const char* name) {
    return py::class_<Struct>(m, name).def(py::init());
}

void set_sounds(Actions& actions, const py::list& sounds) {
    actions.sounds.clear();
    for (const py::handle sound : sounds) {
        const std::span<const float> samples = bindings::borrow(sound, "sound");
        actions.sounds.emplace_back(samples.begin(), samples.end());
    }
}

void bind_experiment(py::module_& m) {
    bind_struct<Criterion::Config>(m, "CriterionConfig")
        .def_readwrite("above", &Criterion::Config::above)
        .def_readwrite("below", &Criterion::Config::below)
        .def_readwrite("above_percentile", &Criterion::Config::above_percentile)
        .def_readwrite("below_percentile", &Criterion::Config::below_percentile)
        .def_readwrite("history", &Criterion::Config::history)
        .def_readwrite("min_history", &Criterion::Config::min_history)
        .def_readwrite("earlier", &Criterion::Config::earlier)
        .def_readwrite("is_daily", &Criterion::Config::is_daily);
    bind_struct<PatternConfig>(m, "PatternConfig")
        .def_readwrite("next", &PatternConfig::next)
        .def_readwrite("is_match", &PatternConfig::is_match)
        .def_readwrite("is_counted", &PatternConfig::is_counted);
    bind_struct<MicrophonePlayback::Config>(m, "MicrophoneConfig")
        .def_readwrite("delay_samples", &MicrophonePlayback::Config::delay_samples)
        .def_readwrite("duration_samples", &MicrophonePlayback::Config::duration_samples)
        .def_readwrite("shift_cents", &MicrophonePlayback::Config::shift_cents)
        .def_readwrite("gain_db", &MicrophonePlayback::Config::gain_db)
        .def_readwrite("max_level_db", &MicrophonePlayback::Config::max_level_db);
    bind_struct<BlockConfig>(m, "BlockConfig")
        .def_readwrite("hours_s", &BlockConfig::hours_s)
        .def_readwrite("first_day", &BlockConfig::first_day)
        .def_readwrite("last_day", &BlockConfig::last_day)
        .def_readwrite("min_length_s", &BlockConfig::min_length_s)
        .def_readwrite("max_length_s", &BlockConfig::max_length_s)
        .def_readwrite("probe_fraction", &BlockConfig::probe_fraction)
        .def_readwrite("cue_pin", &BlockConfig::cue_pin);
    bind_struct<SyncPulses::Config>(m, "SyncConfig")
        .def_readwrite("pin", &SyncPulses::Config::pin)
        .def_readwrite("pulse_channel", &SyncPulses::Config::pulse_channel)
        .def_readwrite("pulse_width_samples", &SyncPulses::Config::pulse_width_samples)
        .def_readwrite("min_interval_samples", &SyncPulses::Config::min_interval_samples)
        .def_readwrite("max_interval_samples", &SyncPulses::Config::max_interval_samples)
        .def_readwrite("pulse_height", &SyncPulses::Config::pulse_height)
        .def_readwrite("seed", &SyncPulses::Config::seed);
    bind_struct<PitchMeter::Config>(m, "PitchConfig")
        .def_readwrite("window_s", &PitchMeter::Config::window_s)
        .def_readwrite("min_hz", &PitchMeter::Config::min_hz)
        .def_readwrite("max_hz", &PitchMeter::Config::max_hz);
    bind_struct<SyllableTimer::Config>(m, "SyllableConfig")
        .def_readwrite("min_hz", &SyllableTimer::Config::min_hz)
        .def_readwrite("max_hz", &SyllableTimer::Config::max_hz)
        .def_readwrite("min_band_share", &SyllableTimer::Config::min_band_share)
        .def_readwrite("threshold_db", &SyllableTimer::Config::threshold_db)
        .def_readwrite("min_gap_s", &SyllableTimer::Config::min_gap_s);
    bind_struct<Actions>(m, "ActionsConfig")
        .def_readwrite("pin", &Actions::pin)
        .def_readwrite("pulse_channel", &Actions::pulse_channel)
        .def_readwrite("pulse_width_samples", &Actions::pulse_width_samples)
        .def_readwrite("pulse_height", &Actions::pulse_height)
        .def_readwrite("min_delay_samples", &Actions::min_delay_samples)
        .def_readwrite("max_delay_samples", &Actions::max_delay_samples)
        .def_readwrite("n_pulses", &Actions::n_pulses)
        .def_readwrite("pulse_period_samples", &Actions::pulse_period_samples)
        .def_readwrite("microphone", &Actions::microphone)
        .def_property("sounds", [](const Actions& actions) { return actions.sounds; }, set_sounds);
    bind_struct<RuleConfig>(m, "RuleConfig")
        .def_readwrite("target", &RuleConfig::target)
        .def_readwrite("pattern", &RuleConfig::pattern)
        .def_readwrite("max_gap_samples", &RuleConfig::max_gap_samples)
        .def_readwrite("criteria", &RuleConfig::criteria)
        .def_readwrite("pitch", &RuleConfig::pitch)
        .def_readwrite("level_window_samples", &RuleConfig::level_window_samples)
        .def_readwrite("duration_from", &RuleConfig::duration_from)
        .def_readwrite("syllable", &RuleConfig::syllable)
        .def_readwrite("catch_fraction", &RuleConfig::catch_fraction)
        .def_readwrite("seed", &RuleConfig::seed)
        .def_readwrite("n_earlier_renditions", &RuleConfig::n_earlier_renditions)
        .def_readwrite("actions", &RuleConfig::actions)
        .def_readwrite("is_gap_timed", &RuleConfig::is_gap_timed)
        .def_readwrite("is_catch_by_bout", &RuleConfig::is_catch_by_bout)
        .def_readwrite("blocks", &RuleConfig::blocks)
        .def_readwrite("min_every_samples", &RuleConfig::min_every_samples)
        .def_readwrite("max_every_samples", &RuleConfig::max_every_samples)
        .def_readwrite("key", &RuleConfig::key)
        .def_readwrite("yoked_to", &RuleConfig::yoked_to)
        .def_readwrite("max_per_day", &RuleConfig::max_per_day)
        .def_readwrite("earlier_delivered", &RuleConfig::earlier_delivered);
    bind_struct<Limits>(m, "LimitsConfig")
        .def_readwrite("hours_s", &Limits::hours_s)
        .def_readwrite("max_per_minute", &Limits::max_per_minute)
        .def_readwrite("min_interval_samples", &Limits::min_interval_samples)
        .def_readwrite("guard_samples", &Limits::guard_samples)
        .def_readwrite("earlier_deliveries", &Limits::earlier_deliveries)
        .def_readwrite("max_pulses_per_minute", &Limits::max_pulses_per_minute)
        .def_readwrite("earlier_pulses", &Limits::earlier_pulses);
    bind_struct<FaintConfig>(m, "FaintConfig")
        .def_readwrite("below_usual_db", &FaintConfig::below_usual_db)
        .def_readwrite("below_other_db", &FaintConfig::below_other_db);
    py::class_<Loudness>(m, "Loudness")
        .def(py::init<double, double>())
        .def_readonly("level_db", &Loudness::level_db)
        .def_readonly("above_room_db", &Loudness::above_room_db);
    m.attr("LOUDNESS_HISTORY") = UsualLoudness::kHistory;
    m.attr("LOUDNESS_S") = kLoudnessS;
    m.attr("BOUT_PAUSE_S") = kBoutPauseS;
    bind_struct<BirdConfig>(m, "BirdConfig")
        .def_readwrite("channel", &BirdConfig::channel)
        .def_readwrite("speaker_channel", &BirdConfig::speaker_channel)
        .def_readwrite("onset_target", &BirdConfig::onset_target)
        .def_readwrite("limits", &BirdConfig::limits)
        .def_readwrite("faint", &BirdConfig::faint)
        .def_readwrite("earlier_loudness", &BirdConfig::earlier_loudness)
        .def_readwrite("rules", &BirdConfig::rules)
        .def_readwrite("rules_id", &BirdConfig::rules_id)
        .def_readwrite("blocks", &BirdConfig::blocks)
        .def_readwrite("seed", &BirdConfig::seed)
        .def_readwrite("n_earlier_bouts", &BirdConfig::n_earlier_bouts);
}

NamedSource&& unused(NamedSource& source) {
    require(source.source != nullptr, "this source already belongs to an engine");
    return std::move(source);
}

std::unique_ptr<Engine> make_engine(double rate_hz, std::size_t n_inputs, std::size_t n_outputs,
                                    std::vector<BirdConfig> birds,
                                    const std::vector<std::vector<NamedSource*>>& sources,
                                    std::size_t tap_samples, std::shared_ptr<SerialWriter> board,
                                    const std::optional<SyncPulses::Config>& sync,
                                    double first_clock_s) {
    std::vector<std::vector<NamedSource>> owned;
    for (const std::vector<NamedSource*>& of_bird : sources) {
        owned.emplace_back();
        for (NamedSource* source : of_bird) owned.back().push_back(unused(*source));
    }
    const EngineConfig config{
        {rate_hz, n_inputs, n_outputs}, std::move(birds), tap_samples, sync, first_clock_s};
    return std::make_unique<Engine>(config, std::move(owned), std::move(board));
}

const char* name_of(Verdict verdict) {
    switch (verdict) {
        case Verdict::kDelivered:
            return "delivered";
        case Verdict::kDeliveredWithoutTtl:
            return "delivered_without_ttl";
        case Verdict::kCatch:
            return "catch";
        case Verdict::kProbe:
            return "probe";
        case Verdict::kBlock:
            return "block";
        case Verdict::kPaused:
            return "paused";
        case Verdict::kPulseLimit:
            return "pulse_limit";
        case Verdict::kQuota:
            return "quota";
        case Verdict::kNoRule:
            return "no_rule";
        case Verdict::kFeedback:
            return "feedback";
        case Verdict::kFaint:
            return "faint";
        case Verdict::kSequence:
            return "sequence";
        case Verdict::kHours:
            return "hours";
        case Verdict::kUnvoiced:
            return "unvoiced";
        case Verdict::kWarmUp:
            return "warm_up";
        case Verdict::kPitch:
            return "pitch";
        case Verdict::kDuration:
            return "duration";
        case Verdict::kLevel:
            return "level";
        case Verdict::kRateLimit:
            return "rate_limit";
        case Verdict::kNoBoard:
            return "no_board";
    }
    return "";
}

void bind_sources(py::module_& m) {
    const py::class_<NamedSource> source(m, "Source");
    m.def("detector_source", [](const py::handle& model, double rate_hz, std::vector<int> targets,
                                int id) {
        return detector_source(bindings::config_from_model(model), rate_hz, std::move(targets), id);
    });
    m.def("onset_source", &onset_source);
    m.def("find_song", [](const py::handle& audio, double rate_hz) {
        const std::span<const float> samples = bindings::borrow(audio, "audio");
        const py::gil_scoped_release released;
        const FlushDenormals flushed;
        SongBand band(rate_hz, 0);
        BoutFinder finder(rate_hz);
        std::vector<std::pair<std::int64_t, std::int64_t>> spans;
        band.process(samples, [&](const SongBand::Step& step) {
            if (const auto song = finder.add(step))
                spans.emplace_back(song->first_sample, song->last_sample);
        });
        return spans;
    });
    m.def("check_pitch", [](PitchMeter::Config config, double rate_hz) {
        config.rate_hz = rate_hz;
        const PitchMeter meter(config);
    });
}

}  // namespace

BIRDCORE_BINDINGS(rig, m) {
    bind_experiment(m);
    bind_sources(m);

    py::class_<Moment>(m, "Moment")
        .def_readonly("sample", &Moment::sample)
        .def_readonly("lost_samples", &Moment::lost_samples)
        .def_readonly("wall_ns", &Moment::wall_ns);
    py::class_<Schedule::Period>(m, "Period")
        .def_readonly("day", &Schedule::Period::day)
        .def_readonly("day_number", &Schedule::Period::day_number)
        .def_readonly("block", &Schedule::Period::block)
        .def_readonly("turn", &Schedule::Period::turn)
        .def_readonly("is_probe", &Schedule::Period::is_probe);
    py::class_<Decision>(m, "Decision")
        .def_readonly("bird", &Decision::bird)
        .def_readonly("target", &Decision::target)
        .def_readonly("rule", &Decision::rule)
        .def_readonly("rules_id", &Decision::rules_id)
        .def_readonly("limited_sample", &Decision::limited_sample)
        .def_readonly("loudness", &Decision::loudness)
        .def_readonly("source_id", &Decision::source_id)
        .def_readonly("moment", &Decision::moment)
        .def_readonly("period", &Decision::period)
        .def_readonly("bout", &Decision::bout)
        .def_readonly("sound", &Decision::sound)
        .def_readonly("action_sample", &Decision::action_sample)
        .def_readonly("score", &Decision::score)
        .def_readonly("value", &Decision::value)
        .def_readonly("above", &Decision::above)
        .def_readonly("below", &Decision::below)
        .def_property_readonly("verdict", [](const Decision& r) { return name_of(r.verdict); });

    py::class_<Engine> engine(m, "Engine");
    bind_audio_processor(engine);
    engine.def(py::init(&make_engine))
        .def_property_readonly("origin_wall_ns", &Engine::origin_wall_ns)
        .def("set_utc_offset", &Engine::set_utc_offset)
        .def("take_decisions",
             [](Engine& e) {
                 std::vector<Decision> decisions;
                 const py::gil_scoped_release released;
                 for (Decision one; e.pop_decision(one);) decisions.push_back(one);
                 return decisions;
             })
        .def("take_songs",
             [](Engine& e) {
                 std::vector<std::tuple<std::size_t, std::int64_t, std::int64_t, double>> songs;
                 for (Engine::HeardSong one{}; e.pop_song(one);) {
                     const auto [first_sample, last_sample, level_db] = one.song;
                     songs.emplace_back(one.bird, first_sample, last_sample, level_db);
                 }
                 return songs;
             })
        .def("set_first_day", &Engine::set_first_day)
        .def_property_readonly("now", &Engine::now)
        .def("pause", &Engine::pause)
        .def("playback_cut_db", &Engine::playback_cut_db)
        .def("take_periods",
             [](Engine& e) {
                 std::vector<std::tuple<int, Moment, Schedule::Period>> periods;
                 for (Engine::NewPeriod one{}; e.pop_period(one);) {
                     periods.emplace_back(one.rules_id, one.moment, one.period);
                 }
                 return periods;
             })
        .def("take_sync_pulses",
             [](Engine& e) {
                 std::vector<Moment> moments;
                 for (Moment one; e.pop_sync_pulse(one);) moments.push_back(one);
                 return moments;
             })
        .def("room_power", &Engine::room_power)
        .def("take_undelivered",
             [](Engine& e) {
                 std::vector<std::pair<std::size_t, std::int64_t>> places;
                 const py::gil_scoped_release released;
                 for (Outputs::Delayed one{}; e.pop_undelivered(one);) {
                     places.emplace_back(one.bird, one.sample);
                 }
                 return places;
             })
        .def("take_audio",
             [](Engine& e) {
                 std::vector<float> frames = e.take_audio();
                 const auto n_inputs = static_cast<py::ssize_t>(e.format().n_inputs);
                 const py::ssize_t n_frames = std::ssize(frames) / n_inputs;
                 return bindings::to_array(std::move(frames), {n_frames, n_inputs});
             })
        .def("take_peak",
             [](Engine& e, std::size_t bird) { return e.peak_meter(bird).take_peak(); })
        .def("n_clipped",
             [](Engine& e, std::size_t bird) { return e.peak_meter(bird).n_clipped(); })
        .def("losses",
             [](Engine& e) {
                 const Engine::Losses lost = e.losses();
                 return std::tuple(lost.n_decisions, lost.n_recorded_samples);
             })
        .def("offer", [](Engine& e, std::size_t bird,
                         NamedSource& next) { return e.detector(bird).offer(unused(next)); })
        .def("offer_rules", &Engine::offer_rules)
        .def("has_rules_on_offer",
             [](Engine& e, std::size_t bird) { return e.rules(bird).has_offer(); })
        .def("rules_in_use", [](Engine& e, std::size_t bird) { return e.rules(bird).id_in_use(); })
        .def("detector_in_use",
             [](Engine& e, std::size_t bird) { return e.detector(bird).id_in_use(); });
}
