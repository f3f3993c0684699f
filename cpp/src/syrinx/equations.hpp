// The model's equations, written once for one voice (T = double) and for a vector of them.
// Include after simd_begin.hpp.
//
// The state is x and w = h dx/dt, for a step h. One step of Euler is then x += w, w += kick(x, w).
#pragma once

namespace birdcore::BIRDCORE_LEVEL {

template <typename T>
BIRDCORE_INLINE T all(double value) {
    if constexpr (sizeof(T) == sizeof(double)) {
        return value;
    } else {
        return splat(static_cast<float>(value));
    }
}

/// Perl's equation 8, with signs such that alpha > 0 sings and beta raises the pitch:
///   dy/dt = gamma^2 (-alpha - beta x + x^2 - x^3) - gamma x (1 + x) y
template <typename T>
class NormalForm {
public:
    BIRDCORE_INLINE explicit NormalForm(const syrinx::Model& model)
        : minus_e_(all<T>(-model.epsilon)), e2_(minus_e_ * minus_e_) {}

    BIRDCORE_INLINE void set(T alpha, T beta) {
        constant_ = -e2_ * alpha;
        linear_ = -e2_ * beta;
    }

    /// Returns `keep` * w plus the kick. One voice is bound by the latency of this chain, so the
    /// two polynomials in x are evaluated side by side and w enters last.
    BIRDCORE_INLINE T kick(T x, T w, T keep) const {
        const T force = fma(x * x, fma(-e2_, x, e2_), fma(linear_, x, constant_));
        return fma(w, fma(fma(minus_e_, x, minus_e_), x, keep), force);
    }

private:
    T minus_e_, e2_, constant_{}, linear_{};
};

/// Perl's equations 1-3, with a constant force that sets where the labia rest.
template <typename T>
class Flapping {
public:
    BIRDCORE_INLINE explicit Flapping(const syrinx::Model& model)
        : labia_(model.labia), h_(model.step_s) {}

    BIRDCORE_INLINE void set(T pressure, T stiffness) {
        push_ = pressure * all<T>(labia_.area);
        stiffness_ = stiffness;
    }

    BIRDCORE_INLINE T kick(T x, T w, T keep) const {
        const T y = w * all<T>(1 / h_), wave = y * all<T>(labia_.wave_time_s);
        const T opening = all<T>(labia_.lower_gap) + x + wave;
        const T spring = fma(all<T>(labia_.cubic_stiffness), x * x, stiffness_) * x;
        const T friction = fma(all<T>(labia_.velocity_damping), y * y,
                               fma(all<T>(labia_.position_damping), x * x, all<T>(labia_.damping)));
        const T air = push_ * (all<T>(labia_.lower_gap - labia_.upper_gap) + wave + wave) / opening;
        const T force = all<T>(labia_.force) - spring - friction * y + air;
        const T next = fma(force, all<T>(h_ * h_ / labia_.mass), keep * w);
        // The model has no collisions: it ends where the lower edges of the labia meet.
        return opening > all<T>(0.01 * labia_.lower_gap)
                   ? next
                   : all<T>(std::numeric_limits<double>::quiet_NaN());
    }

private:
    FlappingLabia labia_;
    double h_;
    T push_{}, stiffness_{};
};

template <Integrator kIntegrator, typename Source, typename T>
BIRDCORE_INLINE void step_labia(const Source& source, T& x, T& w) {
    if constexpr (kIntegrator == Integrator::euler) {
        const T next_w = source.kick(x, w, all<T>(1));
        x += w;
        w = next_w;
    } else {
        // The classical Runge-Kutta stages, with each stage's velocity substituted into the next
        // position: stages 1 and 2, then 3 and 4, wait on each other only through w.
        const T none = all<T>(0), half = all<T>(0.5), sixth = all<T>(1.0 / 6);
        const T middle = fma(half, w, x), end = x + w;
        const T k1 = source.kick(x, w, none);
        const T k2 = source.kick(middle, fma(half, k1, w), none);
        const T k3 = source.kick(fma(all<T>(0.25), k1, middle), fma(half, k2, w), none);
        const T k4 = source.kick(fma(half, k2, end), w + k3, none);
        x = fma(sixth, k1 + k2 + k3, end);
        w = fma(sixth, k4, fma(sixth, fma(all<T>(2), k2 + k3, k1), w));
    }
}

/// The trachea's reflection and the cavity's circuit; see model.hpp.
template <typename T>
class Tract {
public:
    BIRDCORE_INLINE explicit Tract(const syrinx::Model& model)
        : near_(all<T>(model.trachea.near)),
          far_(all<T>(model.trachea.far)),
          from_q_(all<T>(-model.circuit.feedback[0])),
          from_dq_(all<T>(-model.circuit.feedback[1])),
          from_ddq_(all<T>(1 - model.circuit.feedback[2])),
          circuit_(model.circuit) {}

    /// The pressure at the trachea's foot, given what it was a round trip ago and a step earlier.
    BIRDCORE_INLINE T foot(T drive, T echo, T last_echo) const {
        return fma(near_, echo, fma(far_, last_echo, drive));
    }

    BIRDCORE_INLINE void step(T pressure, T& q, T& dq, T& ddq) const {
        const T next_ddq = fma(from_ddq_, ddq, fma(from_dq_, dq, fma(from_q_, q, pressure)));
        q += dq;
        dq += ddq;
        ddq = next_ddq;
    }

    /// The sound at the beak as the step for `pressure` begins.
    BIRDCORE_INLINE T sound(T pressure, T q, T dq, T ddq) const {
        const T from_state =
            fma(all<T>(circuit_.weights[0]), q,
                fma(all<T>(circuit_.weights[1]), dq, all<T>(circuit_.weights[2]) * ddq));
        return fma(all<T>(circuit_.direct), pressure, from_state);
    }

private:
    T near_, far_, from_q_, from_dq_, from_ddq_;
    syrinx::Circuit circuit_;
};

}  // namespace birdcore::BIRDCORE_LEVEL
