#include "syrinx/voice_kernels.hpp"

#include "dsp/simd_begin.hpp"
#include "syrinx/equations.hpp"

namespace birdcore::BIRDCORE_LEVEL {
namespace {

using syrinx::Model;

/// A nonzero kSteps stands for n_steps, and unrolls them.
template <int kSteps, typename Mover>
BIRDCORE_INLINE void take_steps(Mover& labia, int n_steps) {
    if constexpr (kSteps == 0) {
        for (int step = 0; step < n_steps; ++step) labia.step();
    } else {
        labia.step();
        if constexpr (kSteps > 1) take_steps<kSteps - 1>(labia, n_steps);
    }
}

/// One voice, in double precision. The tract's arithmetic fills the time that the labia spend
/// waiting for their own results. Nonzero kSteps and kTicks fix the model's counts.
template <typename Mover, int kSteps = 0, int kTicks = 0>
std::size_t sing(const Model& shared, VoiceState& state, const VoiceRun& run, double limit) {
    const Model model = shared;  // a copy cannot alias the ring, so it may stay in registers
    Mover labia(model, state.labia[0], state.labia[1]);
    Tract<double> tract{state.tract[0], state.tract[1], state.tract[2], state.tract[3]};
    const int ticks_per_frame = kTicks != 0 ? kTicks : model.ticks_per_frame;
    const double mean_rate = run.mean_rate;
    double mean = state.mean;
    double* const ring_end = run.ring + model.trachea.round_trip_ticks;
    double* echo = run.ring + state.position;
    float* out = run.ticks;

    for (std::size_t frame = 0; frame < run.n_frames; ++frame) {
        labia.set(run.frames[frame].alpha, run.frames[frame].beta);
        double sound = 0;
#pragma GCC unroll 5
        for (int tick = 0; tick < ticks_per_frame; ++tick) {
            const double drive = labia.drive();
            take_steps<kSteps>(labia, model.steps_per_tick);
            sound = tract.tick(model, drive, *echo, mean);
            *out++ = static_cast<float>(sound);
            if (++echo == ring_end) echo = run.ring;
        }
        mean = fma(mean_rate, sound, mean);
        if (!(std::abs(labia.first()) + std::abs(labia.second()) < limit)) return frame;
    }
    state = {.has_started = true,
             .labia = {labia.first(), labia.second()},
             .tract = {tract.last_echo, tract.q, tract.dq, tract.ddq},
             .position = static_cast<std::size_t>(echo - run.ring),
             .mean = mean};
    return run.n_frames;
}

std::size_t voice(const Model& model, VoiceState& state, const VoiceRun& run) {
    const bool euler = model.integrator == Integrator::euler;
    if (euler && model.source == SyrinxSource::normal_form) {
        const double root = std::sqrt(model.epsilon), limit = 2 * root * model.max_x;
        if (!state.has_started) state.labia.fill(root * (model.start_x + 0.5));
        const bool as_published = model.steps_per_tick == 5 && model.ticks_per_frame == 5;
        return as_published ? sing<TwoStepNormalForm, 5, 5>(model, state, run, limit)
                            : sing<TwoStepNormalForm>(model, state, run, limit);
    }
    if (!state.has_started) state.labia = {model.start_x, 0};
    const auto loop = euler ? sing<Labia<Flapping, Integrator::euler, double>>
                      : model.source == SyrinxSource::flapping
                          ? sing<Labia<Flapping, Integrator::rk4, double>>
                          : sing<Labia<NormalForm, Integrator::rk4, double>>;
    return loop(model, state, run, model.max_x);
}

/// Times the cycles of a vector of voices by the moments at which the labia turn to open.
class CycleTimer {
public:
    BIRDCORE_INLINE CycleTimer() {
    }  // NOLINT(modernize-use-equals-default): needs the level's target

    BIRDCORE_INLINE void add(Vec w, std::size_t frame, bool is_late) {
        const Mask turned = (last_w_ < 0.0F) & (w >= 0.0F);
        const Vec moment = static_cast<float>(frame) - w / (w - last_w_);
        first_ = (turned & (n_turns_ == 0.0F)) ? moment : first_;
        latest_ = turned ? moment : latest_;
        n_turns_ = turned ? n_turns_ + 1.0F : n_turns_;
        last_w_ = w;
        Vec& swing = is_late ? late_swing_ : early_swing_;
        swing = max(swing, abs(w));
    }

    /// A spiral into a resting point also turns, but it shrinks, down to the rounding error.
    BIRDCORE_INLINE Vec period_frames(float min_swing) const {
        const Mask sings =
            (n_turns_ > 1.0F) & (late_swing_ > 0.8F * early_swing_) & (late_swing_ > min_swing);
        return sings ? (latest_ - first_) / (n_turns_ - 1.0F) : Vec{};
    }

private:
    Vec last_w_{}, first_{}, latest_{}, n_turns_{}, early_swing_{}, late_swing_{};
};

/// One steady voice per lane, in single precision.
template <typename Mover>
struct Lanes {
    Mover labia;
    Tract<Vec> tract{};
    CycleTimer timer;
    Vec sound{};

    BIRDCORE_INLINE Lanes(const Model& model, const BankRun& run, std::size_t first)
        : labia(model, all<Vec>(model.start_x), Vec{}) {
        labia.set(load(run.alpha + first), load(run.beta + first));
    }

    BIRDCORE_INLINE void tick(const Model& model, float* slot) {
        Vec echo = load(slot);
        sound = tract.tick(model, labia.drive(), echo);
        store(slot, echo);
    }

    BIRDCORE_INLINE void keep(const BankRun& run, std::size_t frame, std::size_t first) {
        store(run.sound + frame * kBankGroup + first, sound);
        timer.add(labia.second(), frame, 2 * frame >= run.n_frames);
    }

    BIRDCORE_INLINE Vec period_frames(const Model& model) const {
        const Vec period = timer.period_frames(static_cast<float>(model.max_x * model.step_s));
        return abs(labia.first()) + abs(labia.second()) < all<Vec>(model.max_x)
                   ? period
                   : splat(std::numeric_limits<float>::quiet_NaN());
    }
};

template <typename Mover>
void sing_two_vectors(const Model& shared, const BankRun& run, std::size_t first) {
    static_assert(kBankVectors == 2);
    const Model model = shared;
    Lanes<Mover> a(model, run, first), b(model, run, first + kLanes);
    float* const ring_end = run.ring + 2 * kLanes * model.trachea.round_trip_ticks;
    std::fill(run.ring, ring_end, 0.0F);
    float* slot = run.ring;

    for (std::size_t frame = 0; frame < run.n_settle_frames + run.n_frames; ++frame) {
        for (int tick = 0; tick < model.ticks_per_frame; ++tick) {
            a.tick(model, slot);
            b.tick(model, slot + kLanes);
            slot += 2 * kLanes;
            if (slot == ring_end) slot = run.ring;
            for (int step = 0; step < model.steps_per_tick; ++step) {
                a.labia.step();
                b.labia.step();
            }
        }
        if (frame < run.n_settle_frames) continue;
        a.keep(run, frame - run.n_settle_frames, first);
        b.keep(run, frame - run.n_settle_frames, first + kLanes);
    }
    store(run.period_frames + first, a.period_frames(model));
    store(run.period_frames + first + kLanes, b.period_frames(model));
}

template <template <typename> class Source>
void sing_group(const Model& model, const BankRun& run) {
    const auto loop = model.integrator == Integrator::euler
                          ? sing_two_vectors<Labia<Source, Integrator::euler, Vec>>
                          : sing_two_vectors<Labia<Source, Integrator::rk4, Vec>>;
    for (std::size_t first = 0; first < kBankGroup; first += 2 * kLanes) loop(model, run, first);
}

void bank(const Model& model, const BankRun& run) {
    if (model.source == SyrinxSource::flapping) {
        sing_group<Flapping>(model, run);
    } else {
        sing_group<NormalForm>(model, run);
    }
}

}  // namespace

const VoiceKernels voice_kernels{voice, bank};

}  // namespace birdcore::BIRDCORE_LEVEL

#include "dsp/simd_end.hpp"
