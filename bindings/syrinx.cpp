#include <pybind11/native_enum.h>

#include "birdcore/syrinx/voice.hpp"
#include "common.hpp"
#include "syrinx/bank.hpp"
#include "syrinx/model.hpp"

namespace py = pybind11;
using namespace birdcore;
using namespace birdcore::bindings;

namespace {

/// Owns the table that the voice borrows.
struct BoundVoice {
    explicit BoundVoice(const VoiceConfig& config) : voice(config) {}
    Voice voice;
    std::vector<TimedGesture> table;
    bool busy = false;

    Voice& idle() {
        const OneThreadAtATime guard(busy);
        return voice;
    }

    void play(const py::handle& rows, double from_s) {
        const auto values = borrow<double>(rows, "rows");
        idle().stop();
        table.resize(values.size() / 4);
        for (std::size_t i = 0; i < table.size(); ++i) {
            table[i] = {values[4 * i], {values[4 * i + 1], values[4 * i + 2], values[4 * i + 3]}};
        }
        voice.play(table, from_s);
    }

    py::array_t<float> process(std::size_t n_samples) {
        py::array_t<float> out(static_cast<py::ssize_t>(n_samples));
        const std::span samples(out.mutable_data(), n_samples);
        const OneThreadAtATime guard(busy);
        {
            const ReleaseGilIfLong released(n_samples);
            voice.process(samples);
        }
        return out;
    }
};

void bind_config(py::module_& m) {
    py::native_enum<Integrator>(m, "Integrator", "enum.Enum")
        .value("euler", Integrator::euler)
        .value("rk4", Integrator::rk4)
        .finalize();
    py::native_enum<SyrinxSource>(m, "Source", "enum.Enum")
        .value("normal_form", SyrinxSource::normal_form)
        .value("flapping", SyrinxSource::flapping)
        .finalize();
    py::native_enum<TractDrive>(m, "Drive", "enum.Enum")
        .value("position", TractDrive::position)
        .value("velocity", TractDrive::velocity)
        .finalize();

    py::class_<VoiceConfig> config(m, "VoiceConfig");
    config.def(py::init())
        .def("check", [](const VoiceConfig& self) { syrinx::make_model(self); })
        .def_readwrite("integrator", &VoiceConfig::integrator)
        .def_readwrite("source", &VoiceConfig::source)
        .def_readwrite("drive", &VoiceConfig::drive)
        .def_readwrite("tract", &VoiceConfig::tract)
        .def_readwrite("seed", &VoiceConfig::seed);
    for (const auto& [name, member] : {
             std::pair{"rate_hz", &VoiceConfig::rate_hz},
             {"step_rate_hz", &VoiceConfig::step_rate_hz},
             {"gamma", &VoiceConfig::gamma},
             {"beta_noise", &VoiceConfig::beta_noise},
             {"trachea_length_m", &VoiceConfig::trachea_length_m},
             {"sound_speed_m_s", &VoiceConfig::sound_speed_m_s},
             {"reflection", &VoiceConfig::reflection},
             {"glottis_inertance", &VoiceConfig::glottis_inertance},
             {"cavity_compliance", &VoiceConfig::cavity_compliance},
             {"cavity_resistance", &VoiceConfig::cavity_resistance},
             {"beak_inertance", &VoiceConfig::beak_inertance},
             {"beak_resistance", &VoiceConfig::beak_resistance},
             {"highpass_hz", &VoiceConfig::highpass_hz},
             {"max_peak", &VoiceConfig::max_peak},
             {"glide_s", &VoiceConfig::glide_s},
         }) {
        config.def_readwrite(name, member);
    }
    for (const auto& [name, member] : {
             std::pair{"labia_mass", &FlappingLabia::mass},
             {"labia_cubic_stiffness", &FlappingLabia::cubic_stiffness},
             {"labia_damping", &FlappingLabia::damping},
             {"labia_velocity_damping", &FlappingLabia::velocity_damping},
             {"labia_position_damping", &FlappingLabia::position_damping},
             {"labia_area", &FlappingLabia::area},
             {"labia_lower_gap", &FlappingLabia::lower_gap},
             {"labia_upper_gap", &FlappingLabia::upper_gap},
             {"labia_wave_time_s", &FlappingLabia::wave_time_s},
             {"labia_force", &FlappingLabia::force},
         }) {
        config.def_property(
            name, [field = member](const VoiceConfig& self) { return self.labia.*field; },
            [field = member](VoiceConfig& self, double value) { self.labia.*field = value; });
    }
}

py::tuple bank(const VoiceConfig& config, const py::handle& alpha, const py::handle& beta,
               double settle_s, double duration_s) {
    const auto alphas = borrow(alpha, "alpha"), betas = borrow(beta, "beta");
    BankSound out = [&] {
        const py::gil_scoped_release released;
        return run_bank(config, alphas, betas, settle_s, duration_s);
    }();
    return py::make_tuple(
        to_array(std::move(out.f0_hz)),
        to_array(std::move(out.sound), {static_cast<py::ssize_t>(alphas.size()),
                                        static_cast<py::ssize_t>(out.n_samples)}));
}

}  // namespace

BIRDCORE_BINDINGS(syrinx, m) {
    bind_config(m);
    m.attr("BANK_RATE_HZ") = syrinx::kFrameRateHz;
    m.def("run_bank", &bank, py::arg("config"), py::arg("alpha"), py::arg("beta"),
          py::arg("settle_s"), py::arg("duration_s"));

    py::class_<BoundVoice>(m, "Voice")
        .def(py::init<const VoiceConfig&>(), py::arg("config"))
        .def(
            "set_gesture",
            [](BoundVoice& self, double alpha, double beta, double gain) {
                self.idle().set_gesture({alpha, beta, gain});
            },
            py::arg("alpha"), py::arg("beta"), py::arg("gain"))
        .def(
            "reset",
            [](BoundVoice& self, double alpha, double beta, double gain) {
                self.idle().reset({alpha, beta, gain});
            },
            py::arg("alpha"), py::arg("beta"), py::arg("gain"))
        .def("play", &BoundVoice::play, py::arg("rows"), py::arg("from_s"))
        .def("stop", [](BoundVoice& self) { self.idle().stop(); })
        .def("process", &BoundVoice::process, py::arg("n_samples"))
        .def("latency_samples", [](BoundVoice& self) { return self.voice.latency_samples(); })
        .def("faults", [](BoundVoice& self) {
            const VoiceFaults faults = self.idle().faults();
            return py::make_tuple(faults.n_diverged, faults.first_diverged_s, faults.peak,
                                  faults.peak_s);
        });
}
