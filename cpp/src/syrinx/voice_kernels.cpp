#include "syrinx/voice_kernels.hpp"

#include "dsp/simd_begin.hpp"
#include "syrinx/equations.hpp"

namespace birdcore::BIRDCORE_LEVEL {
namespace {

using syrinx::Model;

/// One voice, in double precision. The tract's arithmetic fills the time that the labia spend
/// waiting for their own results.
template <template <typename> class Source, Integrator kIntegrator, TractDrive kDrive>
struct OneVoice {
    static std::size_t run(const Model& model, VoiceState& state, const VoiceRun& run) {
        Source<double> source(model);
        const Tract<double> tract(model);
        const unsigned mask = model.trachea.ring_size - 1;
        const unsigned round_trip = model.trachea.round_trip_steps;
        const unsigned one_way = model.trachea.one_way_steps;
        const int steps_per_tick = run.steps_per_tick;
        const int ticks_per_frame = model.steps_per_frame / steps_per_tick;
        auto [x, w, circuit, last_echo, position, mean] = state;
        auto [q, dq, ddq] = circuit;
        double* const ring = run.ring;
        float* out = run.ticks;

        for (std::size_t frame = 0; frame < run.n_frames; ++frame) {
            source.set(run.frames[frame].alpha, run.frames[frame].beta);
            for (int tick = 0; tick < ticks_per_frame; ++tick) {
                const double sound =
                    tract.sound(ring[(position - one_way) & mask], q, dq, ddq) - mean;
                mean = fma(run.mean_rate, sound, mean);
                *out++ = static_cast<float>(sound);
                for (const unsigned end = position + steps_per_tick; position != end; ++position) {
                    const double echo = ring[(position - round_trip) & mask];
                    tract.step(ring[(position - one_way) & mask], q, dq, ddq);
                    ring[position & mask] =
                        tract.foot(kDrive == TractDrive::position ? x : w, echo, last_echo);
                    last_echo = echo;
                    step_labia<kIntegrator>(source, x, w);
                }
            }
            if (!(std::abs(x) + std::abs(w) < model.max_x)) return frame;
        }
        state = {x, w, {q, dq, ddq}, last_echo, position, mean};
        return run.n_frames;
    }
};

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

/// One voice per lane, in single precision. The sound of a steady voice does not depend on the
/// trachea's one-way delay, so that is left out, and the ring is exactly one round trip long.
template <template <typename> class Source, Integrator kIntegrator, TractDrive kDrive>
struct ManyVoices {
    struct Lanes {
        Source<Vec> source;
        Vec x, w{}, q{}, dq{}, ddq{}, last_echo{};

        BIRDCORE_INLINE Lanes(const Model& model, const BankRun& run, std::size_t first)
            : source(model), x(all<Vec>(model.start_x)) {
            source.set(load(run.alpha + first), load(run.beta + first));
        }

        BIRDCORE_INLINE Vec foot(const Tract<Vec>& tract, const float* slot) const {
            return tract.foot(kDrive == TractDrive::position ? x : w, load(slot), last_echo);
        }

        BIRDCORE_INLINE Vec sound(const Tract<Vec>& tract, const float* slot) const {
            return tract.sound(foot(tract, slot), q, dq, ddq);
        }

        BIRDCORE_INLINE void step(const Tract<Vec>& tract, float* slot) {
            const Vec pressure = foot(tract, slot);
            last_echo = load(slot);
            store(slot, pressure);
            tract.step(pressure, q, dq, ddq);
            step_labia<kIntegrator>(source, x, w);
        }

        BIRDCORE_INLINE Vec period_frames(const Model& model, const CycleTimer& timer) const {
            const Vec period = timer.period_frames(static_cast<float>(model.max_x * model.step_s));
            return abs(x) + abs(w) < all<Vec>(model.max_x)
                       ? period
                       : splat(std::numeric_limits<float>::quiet_NaN());
        }
    };

    static void run_pair(const Model& model, const BankRun& run, std::size_t first) {
        static_assert(kBankVectors == 2);
        const Tract<Vec> tract(model);
        Lanes a(model, run, first), b(model, run, first + kLanes);
        CycleTimer timer_a, timer_b;
        float* const ring = run.ring;
        float* const ring_end = ring + 2 * kLanes * model.trachea.round_trip_steps;
        std::fill(ring, ring_end, 0.0F);
        float* slot = ring;

        for (std::size_t i = 0; i < run.n_settle_frames + run.n_frames; ++i) {
            for (int step = model.steps_per_frame; step > 0; --step) {
                a.step(tract, slot);
                b.step(tract, slot + kLanes);
                slot += 2 * kLanes;
                if (slot == ring_end) slot = ring;
            }
            if (i < run.n_settle_frames) continue;
            const std::size_t frame = i - run.n_settle_frames;
            float* const out = run.sound + frame * kBankGroup + first;
            store(out, a.sound(tract, slot));
            store(out + kLanes, b.sound(tract, slot + kLanes));
            timer_a.add(a.w, frame, 2 * frame >= run.n_frames);
            timer_b.add(b.w, frame, 2 * frame >= run.n_frames);
        }
        store(run.period_frames + first, a.period_frames(model, timer_a));
        store(run.period_frames + first + kLanes, b.period_frames(model, timer_b));
    }

    static void run(const Model& model, const BankRun& run) {
        for (std::size_t first = 0; first < kBankGroup; first += 2 * kLanes) {
            run_pair(model, run, first);
        }
    }
};

// Each choice of source, integrator and drive has its own loop, with no branch inside.
template <template <template <typename> class, Integrator, TractDrive> class Loop,
          template <typename> class Source, Integrator kIntegrator>
auto choose_drive(const Model& model) {
    return model.drive == TractDrive::position
               ? &Loop<Source, kIntegrator, TractDrive::position>::run
               : &Loop<Source, kIntegrator, TractDrive::velocity>::run;
}

template <template <template <typename> class, Integrator, TractDrive> class Loop>
auto choose(const Model& model) {
    const bool euler = model.integrator == Integrator::euler;
    if (model.source == SyrinxSource::flapping) {
        return euler ? choose_drive<Loop, Flapping, Integrator::euler>(model)
                     : choose_drive<Loop, Flapping, Integrator::rk4>(model);
    }
    return euler ? choose_drive<Loop, NormalForm, Integrator::euler>(model)
                 : choose_drive<Loop, NormalForm, Integrator::rk4>(model);
}

std::size_t voice(const Model& model, VoiceState& state, const VoiceRun& run) {
    return choose<OneVoice>(model)(model, state, run);
}

void bank(const Model& model, const BankRun& run) { choose<ManyVoices>(model)(model, run); }

}  // namespace

const VoiceKernels voice_kernels{voice, bank};

}  // namespace birdcore::BIRDCORE_LEVEL

#include "dsp/simd_end.hpp"
