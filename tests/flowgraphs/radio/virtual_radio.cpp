// A SoapySDR driver with no hardware behind it, so that the real gr-uhd and UHD have a device to drive.
// Its arguments are listed in tests/virtual_usrp.py.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>

#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <complex>
#include <cstddef>
#include <cstdio>
#include <random>
#include <stdexcept>
#include <thread>

namespace {

using Sample = std::complex<float>;
using Names = std::vector<std::string>;
using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::RangeList;
using SoapySDR::Stream;

constexpr size_t MTU = 1024;
constexpr size_t GAP = 100; // samples that an underflow or an overflow costs
constexpr int TX = SOAPY_SDR_TX, RX = SOAPY_SDR_RX;

double now()
{
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

void wait(double seconds) { std::this_thread::sleep_for(std::chrono::duration<double>(seconds)); }

double amplitude(double db) { return std::pow(10, db / 20); }

// What travels along the cable, which is a datagram socket with an abstract name.
struct Packet {
    double rate, freq, gain;
    size_t count;
    bool ends_burst;
    Sample samples[MTU];
};

class VirtualRadio : public SoapySDR::Device
{
public:
    explicit VirtualRadio(const Kwargs& args) : args_(args)
    {
        const std::string cable = text("cable");
        address_.sun_family = AF_UNIX;
        cable.copy(address_.sun_path + 1, sizeof address_.sun_path - 2);
        if (!text("record").empty()) {
            samples_ = open((text("record") + ".cf32").c_str(), O_WRONLY | O_CREAT | O_APPEND, 0644);
            bursts_ = open((text("record") + ".bursts").c_str(), O_WRONLY | O_CREAT | O_APPEND, 0644);
        }
        std::normal_distribution<float> normal(0, amplitude(number("noise", -80)) / std::sqrt(2));
        for (Sample& sample : noise_)
            sample = { normal(random_), normal(random_) };
    }

    ~VirtualRadio() override
    {
        for (int file : { samples_, bursts_, side_[TX].socket, side_[RX].socket })
            close(file);
    }

    std::string getDriverKey() const override { return "crmoop_virtual"; }
    std::string getHardwareKey() const override { return "virtual radio"; }
    Kwargs getHardwareInfo() const override { return { { "serial", "virtual" } }; }
    size_t getNumChannels(int) const override { return 1; }

    // --- Settings. Like a USRP, it takes the nearest value that it can make, and does not complain. ---

    double getMasterClockRate() const override { return number("clock", 40e6); }
    void setSampleRate(int d, size_t, double rate) override
    {
        const double clock = getMasterClockRate();
        side_[d].rate = clock / std::clamp(std::round(clock / rate), 1.0, 512.0);
    }
    double getSampleRate(int d, size_t) const override { return side_[d].rate; }
    RangeList getSampleRateRange(int, size_t) const override
    {
        return { Range(getMasterClockRate() / 512, getMasterClockRate()) };
    }

    Names listFrequencies(int, size_t) const override { return { "RF", "BB" }; }
    void setFrequency(int d, size_t, const std::string& part, double freq, const Kwargs&) override
    {
        const double step = number("tune_step", 1);
        const Range range = getFrequencyRange(d, 0, part)[0];
        (part == "RF" ? side_[d].lo : side_[d].shift) =
            step * std::round(std::clamp(freq, range.minimum(), range.maximum()) / step);
    }
    double getFrequency(int d, size_t, const std::string& part) const override
    {
        return part == "RF" ? side_[d].lo : side_[d].shift;
    }
    RangeList getFrequencyRange(int, size_t, const std::string& part) const override
    {
        return { part == "RF" ? Range(50e6, 6e9) : Range(-10e6, 10e6) };
    }
    double getBandwidth(int, size_t) const override { return 20e6; }

    Names listGains(int, size_t) const override { return { "PGA" }; }
    Range getGainRange(int, size_t, const std::string&) const override { return Range(0, 60, 0.5); }
    void setGain(int d, size_t, const std::string&, double gain) override { side_[d].gain = gain; }
    double getGain(int d, size_t, const std::string&) const override { return side_[d].gain; }

    Names listAntennas(int d, size_t) const override
    {
        return d == TX ? Names{ "TX/RX" } : Names{ "TX/RX", "RX2" };
    }
    void setAntenna(int d, size_t, const std::string& name) override { side_[d].antenna = name; }
    std::string getAntenna(int d, size_t) const override { return side_[d].antenna; }

    Names listClockSources() const override { return { "internal", "external" }; }
    void setClockSource(const std::string& source) override { clock_source_ = source; }
    std::string getClockSource() const override { return clock_source_; }
    Names listSensors() const override { return { "ref_locked" }; }
    std::string readSensor(const std::string&) const override { return locked("ref"); }
    Names listSensors(int, size_t) const override { return { "lo_locked" }; }
    std::string readSensor(int, size_t, const std::string&) const override { return locked("lo"); }
    SoapySDR::ArgInfo getSensorInfo(const std::string& name) const override
    {
        SoapySDR::ArgInfo info;
        info.key = info.name = name;
        info.type = SoapySDR::ArgInfo::BOOL;
        return info;
    }
    SoapySDR::ArgInfo getSensorInfo(int, size_t, const std::string& name) const override
    {
        return getSensorInfo(name);
    }

    // --- Streams ---

    Stream* setupStream(int d, const std::string& format, const std::vector<size_t>&, const Kwargs&) override
    {
        if (format != "CF32")
            throw std::runtime_error("the virtual radio has only CF32");
        side_[d].socket = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
        const timeval patience{ 0, 200000 };
        setsockopt(side_[d].socket, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
        if (d == RX && has_cable() && bind(side_[d].socket, (sockaddr*)&address_, sizeof address_))
            throw std::runtime_error("the cable already has a receiver");
        return reinterpret_cast<Stream*>(&side_[d]);
    }
    void closeStream(Stream*) override {}
    size_t getStreamMTU(Stream*) const override { return MTU; }
    int activateStream(Stream* stream, int, long long, size_t) override { return set_active(stream, true); }
    int deactivateStream(Stream* stream, int, long long) override { return set_active(stream, false); }

    // Takes samples no faster than it would send them. A slow receiver holds it back, and a slow host
    // costs nothing unless it is `strict`: so a busy machine changes how long a test takes, and no more.
    int writeStream(Stream*, const void* const* buffers, size_t wanted, int& flags, long long, long) override
    {
        Side& tx = side_[TX];
        if (tx.count >= number("fail_after", INFINITY))
            return SOAPY_SDR_STREAM_ERROR;
        const double pace = tx.rate * number("speed", 1);
        const bool late = now() > empty_at_;
        if (tx.in_burst && ((late && number("strict", 0)) || tx.is_due(number("underflow_every", 0)))) {
            ++underflows_;
            transmit(Packet{ tx.rate, freq(TX), tx.gain, GAP, false, {} });
        }
        empty_at_ = std::max(empty_at_, now());
        wait(empty_at_ - now() - number("buffer", 8192) / pace);

        Packet packet{ tx.rate, freq(TX), tx.gain, std::min(wanted, MTU), false, {} };
        packet.ends_burst = (flags & SOAPY_SDR_END_BURST) && packet.count == wanted;
        std::copy_n(static_cast<const Sample*>(buffers[0]), packet.count, packet.samples);
        if (!transmit(packet))
            return SOAPY_SDR_TIMEOUT;
        empty_at_ += packet.count / pace;
        tx.count += packet.count;
        tx.in_burst = !packet.ends_burst;
        if (samples_ >= 0 && write(samples_, packet.samples, packet.count * sizeof(Sample)) < 0)
            return SOAPY_SDR_STREAM_ERROR;
        if (bursts_ >= 0 && packet.ends_burst)
            dprintf(bursts_, "%zu %.17g %.17g %.17g %g\n", tx.count, tx.rate, freq(TX), tx.lo, tx.gain);
        return packet.count;
    }

    int readStreamStatus(Stream*, size_t& channels, int&, long long&, long) override
    {
        channels = 1;
        if (!underflows_)
            return SOAPY_SDR_TIMEOUT; // gr-uhd sleeps before it asks again
        --underflows_;
        return SOAPY_SDR_UNDERFLOW;
    }

    int readStream(Stream*, void* const* buffers, size_t room, int& flags, long long& time_ns, long timeout_us) override
    {
        Side& rx = side_[RX];
        if (!rx.active || rx.count >= number("fail_after", INFINITY))
            return SOAPY_SDR_TIMEOUT; // gr-uhd's stop() reads until it gets this
        if (taken_ == heard_.count && !listen(timeout_us))
            return SOAPY_SDR_TIMEOUT;
        const bool overflow = rx.is_due(number("overflow_every", 0));
        const size_t count = std::min(overflow ? GAP : room, heard_.count - taken_);
        std::copy_n(heard_.samples + taken_, std::min(count, room), static_cast<Sample*>(buffers[0]));
        flags = SOAPY_SDR_HAS_TIME;
        time_ns = std::llround(rx.count * 1e9 / rx.rate);
        taken_ += count;
        rx.count += count;
        return overflow ? SOAPY_SDR_OVERFLOW : count;
    }

private:
    struct Side {
        double rate = 1e6, lo = 1e9, shift = 0, gain = 0;
        std::string antenna = "TX/RX";
        int socket = -1;
        std::atomic<bool> active{ false };
        bool in_burst = false;
        size_t count = 0, last_fault = 0;

        bool is_due(double interval)
        {
            if (!interval || count - last_fault < interval)
                return false;
            last_fault = count;
            return true;
        }
    };

    std::string text(const std::string& key) const { return args_.count(key) ? args_.at(key) : ""; }
    double number(const std::string& key, double otherwise) const
    {
        return args_.count(key) ? std::stod(args_.at(key)) : otherwise;
    }
    std::string locked(const std::string& part) const { return text("unlocked") == part ? "false" : "true"; }
    bool has_cable() const { return address_.sun_path[1]; }
    double freq(int d) const { return side_[d].lo + (d == TX ? 1 : -1) * side_[d].shift; } // UHD's signs

    int set_active(Stream* stream, bool active)
    {
        reinterpret_cast<Side*>(stream)->active = active;
        return 0;
    }

    // False if the receiver has no room. With no receiver, the packet is lost.
    bool transmit(const Packet& packet)
    {
        return !has_cable() ||
               sendto(side_[TX].socket, &packet, sizeof packet, 0, (sockaddr*)&address_, sizeof address_) >= 0 ||
               errno != EAGAIN;
    }

    // The next packet from the cable, or between bursts a packet's worth of silence; then noise on top.
    bool listen(long timeout_us)
    {
        Side& rx = side_[RX];
        pollfd cable{ rx.socket, POLLIN, 0 };
        const double silence_ms = 1e3 * MTU / rx.rate / number("speed", 1);
        if (poll(&cable, 1, rx.in_burst ? timeout_us / 1000 : std::ceil(silence_ms)) > 0 &&
            recv(rx.socket, &heard_, sizeof heard_, 0) == sizeof heard_)
            last_heard_ = now();
        else if (rx.in_burst && now() - last_heard_ < 1)
            return false;
        else
            heard_ = Packet{ rx.rate, freq(RX), 0, MTU, true, {} };
        rx.in_burst = !heard_.ends_burst;

        const double turn = 2 * M_PI * (heard_.freq - freq(RX)) / rx.rate;
        const bool in_tune = heard_.rate == rx.rate && std::abs(turn) < M_PI;
        const float gain = in_tune * amplitude(heard_.gain - number("loss", 30) + rx.gain);
        const Sample* noise = noise_.data() + random_() % (noise_.size() - MTU);
        for (size_t i = 0; i < heard_.count; ++i) {
            const Sample sample = heard_.samples[i] * std::polar<float>(gain, phase_ + turn * i) + noise[i];
            heard_.samples[i] = { std::clamp(sample.real(), -1.f, 1.f), std::clamp(sample.imag(), -1.f, 1.f) };
        }
        phase_ = std::fmod(phase_ + turn * heard_.count, 2 * M_PI);
        taken_ = 0;
        return true;
    }

    const Kwargs args_;
    Side side_[2];
    std::string clock_source_ = "internal";
    sockaddr_un address_{};
    int samples_ = -1, bursts_ = -1;
    std::atomic<int> underflows_{ 0 };
    double empty_at_ = 0, last_heard_ = 0, phase_ = 0;
    Packet heard_{};
    size_t taken_ = 0;
    std::mt19937 random_{ 1 };
    std::vector<Sample> noise_ = std::vector<Sample>(1 << 17);
};

// The arguments are the device's identity, so one process can open several.
SoapySDR::KwargsList find(const Kwargs& args)
{
    return args.count("absent") ? SoapySDR::KwargsList{} : SoapySDR::KwargsList{ args };
}

SoapySDR::Device* make(const Kwargs& args) { return new VirtualRadio(args); }

const SoapySDR::Registry registration("crmoop_virtual", find, make, SOAPY_SDR_ABI_VERSION);

} // namespace
