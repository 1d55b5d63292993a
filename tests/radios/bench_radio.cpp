// A SoapySDR driver, "bench", whose air is a file of complex64 centred on 434 MHz. A transmitter appends to the file,
// and a receiver follows it. Every fault is an argument of the device; positions count samples.
//
//   air=FILE journal=FILE   the journal gets a line for each setting and each step of a stream's life
//   clock=HZ                the rate is this over a whole number     rates=A/B     or one of these
//   step=HZ error=HZ        the tuner rounds and says so; it is also off by this, and does not
//   dc=X noise=X            added to what is received                 only=rx       it cannot transmit
//   ragged=1                transfers are short, and some time out    paced=1       samples move in real time
//   overflows=A/B lose=N    at A and at B, N samples are lost         stamps=0      no timestamps
//   underflows=A/B          reported by a write and as an event in turn
//   unplug=A how=throw|code|stall|hang

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Logger.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <chrono>
#include <complex>
#include <cstdio>
#include <deque>
#include <stdexcept>
#include <thread>

namespace {
using Sample = std::complex<float>;
using Clock = std::chrono::steady_clock;
using SoapySDR::Kwargs, SoapySDR::Range, SoapySDR::RangeList, SoapySDR::Stream;
constexpr double AIR_HZ = 434e6, UNITY_GAIN_DB = 20, HELD_S = 0.05;
constexpr size_t MTU = 4096;

class Bench : public SoapySDR::Device {
public:
    explicit Bench(const Kwargs &given) : args(given), overflows(list("overflows")), underflows(list("underflows")) {
        SoapySDR::log(SOAPY_SDR_INFO, "chatter while opening");
        if (args.count("busy")) throw std::runtime_error("usb_claim_interface error -6");
    }
    ~Bench() override { note("released"); }

    std::string getHardwareKey() const override { return "Bench One"; }
    size_t getNumChannels(int direction) const override { return direction == SOAPY_SDR_RX || text("only") != "rx"; }
    std::string getNativeStreamFormat(int, size_t, double &scale) const override { return scale = 128, "CS8"; }

    std::vector<std::string> listAntennas(int, size_t) const override { return {"TX/RX", "RX2"}; }
    void setAntenna(int, size_t, const std::string &name) override { note("antenna " + name); }
    bool hasGainMode(int, size_t) const override { return true; }
    void setGainMode(int, size_t, bool automatic) override { note(automatic ? "agc on" : "agc off"); }
    Range getGainRange(int, size_t) const override { return {0, 60}; }
    void setGain(int, size_t, double value) override { gain = value; }
    double getGain(int, size_t) const override { return gain; }
    RangeList getBandwidthRange(int, size_t) const override { return {{2e5, 2e5}, {1.75e6, 1.75e6}, {5e6, 5e6}}; }
    void setBandwidth(int, size_t, double value) override { note("filter " + std::to_string(long(filter = value))); }
    double getBandwidth(int, size_t) const override { return filter; }

    RangeList getFrequencyRange(int, size_t) const override { return {{24e6, 1766e6}}; }
    double getFrequency(int, size_t) const override { return centre; }
    void setFrequency(int, size_t, double value, const Kwargs &) override {
        centre = std::round(value / number("step", 1)) * number("step", 1);
    }

    RangeList getSampleRateRange(int, size_t) const override {
        RangeList offered;
        for (double each : list("rates")) offered.emplace_back(each, each);
        return offered.empty() ? RangeList{{225e3, 300e3}, {900e3, 3.2e6}} : offered;
    }
    double getSampleRate(int, size_t) const override { return rate; }
    void setSampleRate(int, size_t, double value) override {
        bool is_offered = false;
        for (auto &range : getSampleRateRange(0, 0)) is_offered |= range.minimum() <= value && value <= range.maximum();
        if (!is_offered) throw std::runtime_error("invalid sample rate");
        rate = number("clock", value) / std::round(number("clock", value) / value);
    }

    Stream *setupStream(int direction, const std::string &format, const std::vector<size_t> &, const Kwargs &) override {
        air = std::fopen(text("air").c_str(), direction == SOAPY_SDR_TX ? "ab" : "a+b");
        if (!air || format != "CF32") throw std::runtime_error("no air, or not CF32");
        std::rewind(air);
        return reinterpret_cast<Stream *>(this);
    }
    size_t getStreamMTU(Stream *) const override { return MTU; }
    int activateStream(Stream *, int, long long, size_t) override { return note("activated"), 0; }
    int deactivateStream(Stream *, int, long long) override { return note("deactivated"), 0; }
    void closeStream(Stream *) override { std::fclose(air); }

    int readStream(Stream *, void *const *buffers, size_t most, int &flags, long long &time_ns, long wait_us) override {
        if (int code = fault(wait_us)) return code;
        if (is_due(overflows)) {
            position += number("lose", 5000);
            std::fseek(air, position * sizeof(Sample), SEEK_SET);
            SoapySDR::log(SOAPY_SDR_SSI, "O");
            return SOAPY_SDR_OVERFLOW;
        }
        auto *samples = static_cast<Sample *>(buffers[0]);
        size_t count = share(most, overflows), heard = std::fread(samples, sizeof(Sample), count, air);
        std::clearerr(air);
        std::fill(samples + heard, samples + count, 0);
        const float scale = std::pow(10, (gain - UNITY_GAIN_DB) / 20), noise = number("noise", 0), dc = number("dc", 0);
        shift(samples, count, AIR_HZ - centre - number("error", 0));
        for (size_t n = 0; n < count; n++) {
            Sample x = scale * (samples[n] + noise * Sample(uniform(), uniform())) + dc;
            samples[n] = {std::clamp(x.real(), -1.f, 1.f), std::clamp(x.imag(), -1.f, 1.f)};
        }
        flags = number("stamps", 1) ? SOAPY_SDR_HAS_TIME : 0;
        time_ns = 1'700'000'000'000'000'000 + std::llround(position / rate * 1e9);
        return advance(count, heard < count, 0);
    }

    int writeStream(Stream *, const void *const *buffers, size_t most, int &flags, long long, long wait_us) override {
        if (int code = fault(wait_us)) return code;
        if (is_due(underflows)) {
            if (underflows.size() % 2) return SOAPY_SDR_UNDERFLOW;
            events.push_back(SOAPY_SDR_UNDERFLOW);
        }
        auto *given = static_cast<const Sample *>(buffers[0]);
        std::vector<Sample> samples(given, given + share(most, underflows));
        shift(samples.data(), samples.size(), centre - AIR_HZ);
        std::fwrite(samples.data(), sizeof(Sample), samples.size(), air);
        std::fflush(air);
        const int count = advance(samples.size(), false, HELD_S);
        if (flags & SOAPY_SDR_END_BURST && samples.size() == most) {
            note("burst ended at " + std::to_string(position));
            events.push_back(0);
        }
        return count;
    }

    int readStreamStatus(Stream *, size_t &, int &flags, long long &, long) override {
        if (events.empty()) return SOAPY_SDR_TIMEOUT;
        const int code = events.front();
        events.pop_front();
        flags = code ? 0 : SOAPY_SDR_END_BURST;
        return code;
    }

private:
    std::string text(const std::string &key) const { return args.count(key) ? args.at(key) : ""; }
    double number(const std::string &key, double otherwise) const {
        return args.count(key) ? std::stod(args.at(key)) : otherwise;
    }
    std::deque<double> list(const std::string &key) const {
        std::deque<double> values;
        for (std::string rest = text(key) + "/"; rest.size() > 1; rest.erase(0, rest.find('/') + 1))
            values.push_back(std::stod(rest));
        return values;
    }
    void note(const std::string &line) const {
        if (FILE *journal = std::fopen(text("journal").c_str(), "a")) {
            std::fprintf(journal, "%s\n", line.c_str());
            std::fclose(journal);
        }
    }
    float uniform() { return int(seed = seed * 1664525 + 1013904223) / 2147483648.f; }

    bool is_due(std::deque<double> &positions) {
        return !positions.empty() && position >= positions.front() && (positions.pop_front(), true);
    }

    // The code that a transfer gives in place of samples, or 0.
    int fault(long wait_us) {
        if (position < number("unplug", INFINITY)) return number("ragged", 0) && uniform() > 0.9 ? SOAPY_SDR_TIMEOUT : 0;
        SoapySDR::log(SOAPY_SDR_ERROR, "transfer failed");
        if (text("how") == "code") return SOAPY_SDR_STREAM_ERROR;
        if (text("how") != "stall" && text("how") != "hang") throw std::runtime_error("LIBUSB_ERROR_NO_DEVICE");
        std::this_thread::sleep_for(std::chrono::microseconds(text("how") == "hang" ? 3'600'000'000 : wait_us));
        return SOAPY_SDR_TIMEOUT;
    }

    // How many samples this transfer moves. It stops at the next fault.
    size_t share(size_t most, const std::deque<double> &faults) {
        double count = std::min(most, MTU) * (number("ragged", 0) ? std::abs(uniform()) : 1);
        count = std::min({count, number("unplug", INFINITY) - position, faults.empty() ? count : faults[0] - position});
        return std::max(1.0, std::ceil(count));
    }

    void shift(Sample *samples, size_t count, double hz) const {
        auto phasor = std::polar(1.0, 2 * M_PI * std::fmod(position * hz / rate, 1));
        const auto turn = std::polar(1.0, 2 * M_PI * hz / rate);
        for (size_t n = 0; n < count; n++, phasor *= turn) samples[n] *= Sample(phasor);
    }

    // Empty air always passes in real time. A paced transmitter takes samples `lead_s` before they are due.
    int advance(size_t count, bool is_empty, double lead_s) {
        position += count;
        if (is_empty || number("paced", 0)) {
            const double now = std::chrono::duration<double>(Clock::now().time_since_epoch()).count();
            due_s = std::max(due_s, now - HELD_S) + count / rate;
            std::this_thread::sleep_for(std::chrono::duration<double>(due_s - lead_s - now));
        }
        return count;
    }

    Kwargs args;
    std::deque<double> overflows, underflows;
    std::deque<int> events;
    double rate = 1e6, centre = 100e6, gain = UNITY_GAIN_DB, filter = 2e5, due_s = 0;
    long long position = 0;
    unsigned seed = 1;
    FILE *air = nullptr;
};

const SoapySDR::Registry registered(
    "bench", [](const Kwargs &args) { return SoapySDR::KwargsList{args}; },
    [](const Kwargs &args) -> SoapySDR::Device * { return new Bench(args); }, SOAPY_SDR_ABI_VERSION);
}  // namespace
