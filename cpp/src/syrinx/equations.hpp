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

/// Sanz Perl's equation 8, with signs such that alpha > 0 sings and beta raises the pitch:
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

    /// Returns `keep` * w plus the kick. The two polynomials in x are evaluated side by side and
    /// w enters last, which keeps the chain of dependent operations short.
    BIRDCORE_INLINE T kick(T x, T w, T keep) const {
        const T force = fma(x * x, fma(-e2_, x, e2_), fma(linear_, x, constant_));
        return fma(w, fma(fma(minus_e_, x, minus_e_), x, keep), force);
    }

private:
    T minus_e_, e2_, constant_{}, linear_{};
};

/// Sanz Perl's equations 1-3, with a constant force that sets where the labia rest.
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

/// Any source under either integrator.
template <template <typename> class Source, Integrator kIntegrator, typename T>
class Labia {
public:
    BIRDCORE_INLINE Labia(const syrinx::Model& model, T x, T w)
        : source_(model),
          per_x_(all<T>(model.drive_per_x)),
          per_w_(all<T>(model.drive_per_w)),
          x_(x),
          w_(w) {}

    BIRDCORE_INLINE void set(T alpha, T beta) { source_.set(alpha, beta); }
    BIRDCORE_INLINE T drive() const { return fma(per_x_, x_, per_w_ * w_); }
    /// The pair from which the constructor resumes.
    BIRDCORE_INLINE T first() const { return x_; }
    BIRDCORE_INLINE T second() const { return w_; }

    BIRDCORE_INLINE void step() {
        if constexpr (kIntegrator == Integrator::euler) {
            const T next_w = source_.kick(x_, w_, all<T>(1));
            x_ += w_;
            w_ = next_w;
        } else {
            runge_kutta();
        }
    }

private:
    /// The classical stages, with each one's velocity substituted into the next one's position.
    BIRDCORE_INLINE void runge_kutta() {
        const T none = all<T>(0), half = all<T>(0.5), sixth = all<T>(1.0 / 6);
        const T middle = fma(half, w_, x_), end = x_ + w_;
        const T k1 = source_.kick(x_, w_, none);
        const T k2 = source_.kick(middle, fma(half, k1, w_), none);
        const T k3 = source_.kick(fma(all<T>(0.25), k1, middle), fma(half, k2, w_), none);
        const T k4 = source_.kick(fma(half, k2, end), w_ + k3, none);
        x_ = fma(sixth, k1 + k2 + k3, end);
        w_ = fma(sixth, k4, fma(sixth, fma(all<T>(2), k2 + k3, k1), w_));
    }

    Source<T> source_;
    T per_x_, per_w_, x_, w_;
};

/// The normal form under Euler again, in five operations a step. It needs double precision.
///
/// With e = gamma h, eliminate w and shift to s = sqrt(e) (x + 1/2), which completes the square in
/// the damping. Then s[n+2] = E s[n+1] + E H + L, where E = 2 + e/4 - s[n]^2 and H and L are linear
/// in s[n]. Only the last operation waits for s[n+1], so two steps are in flight at once.
class TwoStepNormalForm {
public:
    BIRDCORE_INLINE TwoStepNormalForm(const syrinx::Model& model, double now, double next)
        : e_(model.epsilon),
          root_(std::sqrt(e_)),
          per_now_((model.drive_per_x - model.drive_per_w) / root_),
          per_next_(model.drive_per_w / root_),
          e0_(wide(2 + e_ / 4)),
          h0_(wide(-2.5 * e_ * root_)),
          h1_(wide(e_ - 1)),
          now_(wide(now)),
          next_(wide(next)) {}

    BIRDCORE_INLINE void set(double alpha, double beta) {
        const double e2 = e_ * e_;
        l0_ = wide(fma(root_ * e2, fma(0.5, beta, -alpha), root_ * (5 * e_ + e2)));
        l1_ = wide(fma(-e2, beta, 1 - 2 * (e_ + e2)));
    }
    /// Off by a constant, like the labia's mean, which the high-pass removes.
    BIRDCORE_INLINE double drive() const { return fma(per_now_, first(), per_next_ * second()); }
    BIRDCORE_INLINE double first() const { return now_[0]; }
    BIRDCORE_INLINE double second() const { return next_[0]; }

    BIRDCORE_INLINE void step() {
        const Wide e = multiply_add(-now_, now_, e0_);
        const Wide rest =
            multiply_add(e, multiply_add(h1_, now_, h0_), multiply_add(l1_, now_, l0_));
        now_ = next_;
        next_ = multiply_add(e, next_, rest);
    }

private:
    /// One number in both halves of a register. GCC copies a scalar double with an instruction
    /// that adds a cycle to the chain, and a whole register with one that costs nothing.
    using Wide = double __attribute__((vector_size(16)));

    BIRDCORE_INLINE static Wide wide(double value) { return Wide{value, value}; }

    BIRDCORE_INLINE static Wide multiply_add(Wide a, Wide b, Wide c) {
#if defined(BIRDCORE_SIMD_AVX512) || defined(BIRDCORE_SIMD_AVX2)
        return _mm_fmadd_pd(a, b, c);
#elif defined(BIRDCORE_SIMD_NEON)
        return vfmaq_f64(c, a, b);
#else
        return a * b + c;
#endif
    }

    double e_, root_, per_now_, per_next_;
    Wide e0_, h0_, h1_, now_, next_, l0_{}, l1_{};
};

/// The trachea's reflection and the cavity's circuit; see model.hpp and circuit.hpp.
template <typename T>
struct Tract {
    T last_echo{}, q{}, dq{}, ddq{};

    /// `echo` holds the pressure at the trachea's foot one round trip ago, and takes the present
    /// one. Returns the sound at the beak, less `mean`.
    BIRDCORE_INLINE T tick(const syrinx::Model& model, T drive, T& echo, T mean = T{}) {
        const T pressure =
            fma(all<T>(model.trachea.near), echo, fma(all<T>(model.trachea.far), last_echo, drive));
        last_echo = echo;
        echo = pressure;
        const T sound =
            add_states(model.circuit.weights, fma(all<T>(model.circuit.direct), pressure, -mean));
        const T dddq = -add_states(model.circuit.feedback, -pressure);
        q += dq;
        dq += ddq;
        ddq += dddq;
        return sound;
    }

    BIRDCORE_INLINE T add_states(const std::array<double, 3>& by, T start) const {
        return fma(all<T>(by[2]), ddq, fma(all<T>(by[1]), dq, fma(all<T>(by[0]), q, start)));
    }
};

}  // namespace birdcore::BIRDCORE_LEVEL
