// A SoapySDR driver with no hardware behind it, so that the real gr-uhd and gr-soapy have a device to drive.
// Its arguments are listed in tests/virtual_usrp.py.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>

#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <complex>
#include <condition_variable>
#include <cstddef>
#include <cstdio>
#include <deque>
#include <mutex>
#include <random>
#include <stdexcept>
#include <thread>
#include <utility>

namespace {

using Sample = std::complex<float>;
using Names = std::vector<std::string>;
using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::RangeList;
using SoapySDR::Stream;

constexpr size_t MTU = 1024;
constexpr size_t GAP = 100; // samples that an underflow or an overflow costs
constexpr size_t CUT = 18; // samples still in a B2xx's filters when a burst ends: an estimate from its source
constexpr size_t LONGEST_GAP = 200; // after a burst: more than a symbol of the tests' waveform
constexpr size_t EVENTS_KEPT = 1000; // as in UHD's queue, which drops the oldest
constexpr double AMP_DB = 14; // a HackRF's amplifier, which is on or off
constexpr int TX = SOAPY_SDR_TX, RX = SOAPY_SDR_RX;

double now()
{
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

double amplitude(double db) { return std::pow(10, db / 20); }

// True once in every `interval` samples, or never if that is 0.
struct Fault {
    size_t last = 0;

    bool is_due(size_t count, double interval)
    {
        if (!interval || count - last < interval)
            return false;
        last = count;
        return true;
    }
};

class Arguments
{
public:
    // `end` is the argument that names this side's own cable. A name that starts with a slash is a file.
    Arguments(const Kwargs& args, const std::string& end) : args_(args)
    {
        const std::string cable = text(args.count(end) ? end : "cable");
        if (cable.size() > sizeof address_.sun_path - 2)
            throw std::runtime_error("the cable's name is too long for a socket");
        address_.sun_family = AF_UNIX;
        cable.copy(address_.sun_path + (cable[0] != '/'), cable.size());
    }

protected:
    std::string text(const std::string& key) const { return args_.count(key) ? args_.at(key) : ""; }
    double number(const std::string& key, double otherwise) const
    {
        return args_.count(key) ? std::stod(args_.at(key)) : otherwise;
    }
    bool has_cable() const { return address_.sun_path[1]; }
    bool cable_is_file() const { return address_.sun_path[0]; }

    const Kwargs args_;
    sockaddr_un address_{};
};

struct Tuning {
    double rate, freq, lo, gain;
};

// What travels along the cable, which is a datagram socket.
struct Packet {
    Tuning tuning;
    size_t count;
    bool is_last; // in the buffer: of its burst. On the cable: before a pause of unknown length
    Sample samples[MTU];
};

// Samples in PREFIX.cf32, and a line for each finished burst in PREFIX.bursts. With no prefix, nothing.
class Recorder
{
public:
    Recorder(const std::string& prefix, const std::string& kind)
    {
        if (!prefix.empty()) {
            samples_ = open((prefix + kind + ".cf32").c_str(), O_WRONLY | O_CREAT | O_APPEND, 0644);
            bursts_ = open((prefix + kind + ".bursts").c_str(), O_WRONLY | O_CREAT | O_APPEND, 0644);
        }
    }
    ~Recorder()
    {
        close(samples_);
        close(bursts_);
    }

    void add(const Sample* samples, size_t length, bool ends_burst, const Tuning& at)
    {
        count += length;
        if (samples_ >= 0 && write(samples_, samples, length * sizeof(Sample)) < 0)
            perror("the virtual radio cannot record");
        if (bursts_ >= 0 && ends_burst)
            dprintf(bursts_, "%zu %.17g %.17g %.17g %g\n", count, at.rate, at.freq, at.lo, at.gain);
    }

    size_t count = 0;

private:
    int samples_ = -1, bursts_ = -1;
};

// A transmit stream: the host fills its buffer, and its own thread empties that at the sample rate.
// A slow receiver holds it back, and a slow host costs nothing unless it is `strict`: so a busy machine
// changes how long a test takes, and no more.
class Transmitter : Arguments
{
public:
    explicit Transmitter(const Kwargs& args) : Arguments(args, "cable_out")
    {
        if (gaps_.min() > gaps_.max())
            throw std::runtime_error("gap_min is more than gap_max");
        socket_ = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
        const timeval patience{ 0, 200000 };
        setsockopt(socket_, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
        thread_ = std::thread([this] { run(); });
    }

    // What is still in the buffer is lost.
    ~Transmitter()
    {
        {
            std::lock_guard lock(mutex_);
            is_closed_ = true;
        }
        changed_.notify_all();
        thread_.join();
        close(socket_);
    }

    int take(const Sample* samples, size_t wanted, bool ends_burst, const Tuning& tuning, long timeout_us)
    {
        if (given_.count >= number("fail_after", INFINITY))
            return SOAPY_SDR_STREAM_ERROR;
        const size_t most = block_ ? std::min(MTU, block_ - unfinished_) : MTU;
        Packet packet{ tuning, std::min(wanted, most), ends_burst && wanted <= MTU && !block_, {} };
        std::copy_n(samples, packet.count, packet.samples);
        std::unique_lock lock(mutex_);
        const size_t needed = block_ ? block_ : packet.count;
        const auto has_room = [&] { return !buffered_ || unfinished_ || buffered_ + needed <= depth_; };
        if (!changed_.wait_for(lock, std::chrono::microseconds(timeout_us), has_room))
            return SOAPY_SDR_TIMEOUT;
        given_.add(packet.samples, packet.count, packet.is_last, tuning);
        filling_.push_back(packet);
        buffered_ += packet.count;
        unfinished_ = block_ ? (unfinished_ + packet.count) % block_ : 0;
        for (; !unfinished_ && !filling_.empty(); filling_.pop_front())
            buffer_.push_back({ filling_.front(), now() });
        changed_.notify_all();
        return packet.count;
    }

    // An end of burst with no error is what UHD's bridge turns into burst_ack.
    int next_event(int& flags)
    {
        std::lock_guard lock(mutex_);
        if (events_.empty())
            return SOAPY_SDR_TIMEOUT; // gr-uhd sleeps before it asks again
        const Event event = events_.front();
        events_.pop_front();
        flags = event == Event::ack ? SOAPY_SDR_END_BURST : 0;
        return event == Event::ack ? 0 : SOAPY_SDR_UNDERFLOW;
    }

private:
    enum class Event { ack, underflow };
    struct Waiting {
        Packet packet;
        double since;
    };

    void run()
    {
        std::unique_lock lock(mutex_);
        while (true) {
            changed_.wait(lock, [this] { return is_closed_ || !buffer_.empty(); });
            if (is_closed_)
                return;
            const auto [packet, since] = buffer_.front();
            const bool was_late = since > busy_until_;
            const size_t gap = packet.is_last ? gaps_(gap_random_) : 0;
            busy_until_ = std::max(busy_until_, since);
            busy_until_ += (packet.count + gap) / (packet.tuning.rate * number("speed", 1));
            const std::chrono::duration<double> rest(busy_until_ - now());
            if (changed_.wait_for(lock, rest, [this] { return is_closed_.load(); }))
                return;
            buffer_.pop_front();
            buffered_ -= packet.count;
            const bool has_more = !buffer_.empty();
            lock.unlock();
            changed_.notify_all();
            emit(packet, was_late, gap, has_more);
            lock.lock();
        }
    }

    // As a driver's cast to an integer does: towards zero, and round to the other sign past full scale.
    Sample converted(Sample sample) const
    {
        if (!steps_)
            return sample;
        const double range = 2 * std::exp2(std::ceil(std::log2(steps_)));
        const auto cast = [&](double x) {
            const double whole = std::trunc(x * steps_);
            return float((whole - range * std::floor(whole / range + 0.5)) / steps_);
        };
        return { cast(sample.real()), cast(sample.imag()) };
    }

    // The newest `cut` samples stay in the filters until more push them out. The burst's end clears them.
    void emit(const Packet& packet, bool was_late, size_t gap, bool has_more)
    {
        if (!in_burst_) {
            turn_ = number("turn", 1) ? std::polar(1.f, phases_(phase_random_)) : 1.f;
        } else if ((was_late && number("strict", 0)) ||
                   underflow_.is_due(emitted_.count, number("underflow_every", 0))) {
            report(Event::underflow);
            transmit(std::vector<Sample>(GAP), packet.tuning, false);
        }
        in_burst_ = !packet.is_last;

        std::vector<Sample> leaving = std::move(in_filters_);
        for (size_t i = 0; i < packet.count; ++i)
            leaving.push_back(converted(packet.samples[i]) * turn_);
        const size_t passed = leaving.size() - std::min(cut_, leaving.size());
        in_filters_.assign(leaving.begin() + passed, leaving.end());
        leaving.resize(passed);
        if (packet.is_last) {
            leaving.resize(passed + in_filters_.size());
            in_filters_.clear();
        }
        emitted_.add(leaving.data(), leaving.size(), packet.is_last, packet.tuning);
        leaving.resize(leaving.size() + gap);
        transmit(leaving, packet.tuning, packet.is_last && !has_more);
        if (packet.is_last && number("acks", 1))
            report(Event::ack);
    }

    // Waits while the receiver has no room. With no receiver, the samples are lost.
    void transmit(const std::vector<Sample>& samples, const Tuning& tuning, bool then_pauses)
    {
        for (size_t at = 0; has_cable() && at < samples.size(); at += MTU) {
            const size_t left = samples.size() - at;
            Packet packet{ tuning, std::min(left, MTU), then_pauses && left <= MTU, {} };
            std::copy_n(samples.data() + at, packet.count, packet.samples);
            while (sendto(socket_, &packet, sizeof packet, 0, (sockaddr*)&address_, sizeof address_) < 0 &&
                   (errno == EAGAIN || errno == EINTR) && !is_closed_) {
            }
        }
    }

    void report(Event event)
    {
        std::lock_guard lock(mutex_);
        events_.push_back(event);
        if (events_.size() > EVENTS_KEPT)
            events_.pop_front();
    }

    const size_t depth_ = number("buffer", 8192), cut_ = number("cut", CUT);
    const size_t block_ = number("block", 0);
    const double steps_ = number("dac_steps", 0);
    const unsigned seed_ = number("seed", 1);
    Recorder given_{ text("record"), ".given" }, emitted_{ text("record"), "" };
    int socket_ = -1;
    std::thread thread_;

    // Shared between the host's threads and ours.
    std::mutex mutex_;
    std::condition_variable changed_;
    std::deque<Waiting> buffer_;
    std::deque<Event> events_;
    std::deque<Packet> filling_; // a block that is not yet whole, of `unfinished_` samples
    size_t buffered_ = 0, unfinished_ = 0;
    std::atomic<bool> is_closed_{ false };

    // Ours alone.
    std::mt19937 gap_random_{ 2 * seed_ }, phase_random_{ 2 * seed_ + 1 };
    std::uniform_int_distribution<size_t> gaps_{ size_t(number("gap_min", 0)),
                                                 size_t(number("gap_max", LONGEST_GAP)) };
    std::uniform_real_distribution<float> phases_{ 0, 2 * M_PI };
    std::vector<Sample> in_filters_;
    Sample turn_ = 1;
    Fault underflow_;
    double busy_until_ = 0;
    bool in_burst_ = false;
};

class VirtualRadio : public SoapySDR::Device, Arguments
{
public:
    explicit VirtualRadio(const Kwargs& args) : Arguments(args, "cable_in")
    {
        std::normal_distribution<float> normal(0, amplitude(number("noise", -80)) / std::sqrt(2));
        for (Sample& sample : noise_)
            sample = { normal(random_), normal(random_) };
    }

    ~VirtualRadio() override { unplug(); }

    std::string getDriverKey() const override { return "crmoop_virtual"; }
    std::string getHardwareKey() const override { return "virtual radio"; }
    Kwargs getHardwareInfo() const override { return { { "serial", "virtual" } }; }
    size_t getNumChannels(int) const override { return 1; }
    bool getFullDuplex(int, size_t) const override { return !number("half_duplex", 0); }

    // --- Settings. Like a USRP, it takes the nearest value that it can make, and does not complain. ---

    double getMasterClockRate() const override { return number("clock", 40e6); }
    void setSampleRate(int d, size_t, double rate) override
    {
        const double clock = getMasterClockRate();
        side_[d].rate = clock / std::clamp(std::round(clock / rate), 1.0, 512.0);
        if (number("one_rate", 0))
            side_[!d].rate = side_[d].rate;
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
    void setBandwidth(int d, size_t, double width) override { side_[d].bandwidth = width; }
    double getBandwidth(int d, size_t) const override { return side_[d].bandwidth; }

    Names listGains(int, size_t) const override
    {
        return number("amp", 0) ? Names{ "PGA", "AMP" } : Names{ "PGA" };
    }
    Range getGainRange(int, size_t, const std::string& stage) const override
    {
        return stage == "AMP" ? Range(0, AMP_DB, AMP_DB) : Range(0, 60, 0.5);
    }
    void setGain(int d, size_t, const std::string& stage, double gain) override
    {
        if (stage == "AMP")
            side_[d].amp = gain > 0 ? AMP_DB : 0;
        else
            side_[d].gain = gain;
    }
    double getGain(int d, size_t, const std::string& stage) const override
    {
        return stage == "AMP" ? side_[d].amp : side_[d].gain;
    }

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
        if (d == TX)
            return reinterpret_cast<Stream*>(new Transmitter(args_));
        plug_in();
        return reinterpret_cast<Stream*>(&rx_);
    }
    void closeStream(Stream* stream) override
    {
        if (transmitter(stream))
            delete transmitter(stream);
        else
            unplug();
    }
    // Those of the real drivers, which gr-soapy checks. They change nothing here.
    SoapySDR::ArgInfoList getStreamArgsInfo(int, size_t) const override
    {
        SoapySDR::ArgInfoList list;
        for (const char* key : { "buffers", "buflen", "transfers", "bufferLength" })
            list.emplace_back().key = key;
        return list;
    }
    size_t getStreamMTU(Stream*) const override { return MTU; }
    int activateStream(Stream* stream, int, long long, size_t) override { return set_active(stream, true); }
    int deactivateStream(Stream* stream, int, long long) override { return set_active(stream, false); }

    int writeStream(Stream* stream, const void* const* buffers, size_t wanted, int& flags, long long, long timeout_us) override
    {
        const Sample* samples = static_cast<const Sample*>(buffers[0]);
        return transmitter(stream)->take(samples, wanted, flags & SOAPY_SDR_END_BURST, tuning(TX), timeout_us);
    }

    int readStreamStatus(Stream* stream, size_t& channels, int& flags, long long&, long) override
    {
        channels = 1;
        return transmitter(stream) ? transmitter(stream)->next_event(flags) : SOAPY_SDR_TIMEOUT;
    }

    int readStream(Stream*, void* const* buffers, size_t room, int& flags, long long& time_ns, long timeout_us) override
    {
        if (!rx_.active || rx_.count >= number("fail_after", INFINITY))
            return SOAPY_SDR_TIMEOUT; // gr-uhd's stop() reads until it gets this
        if (taken_ == heard_.count && !listen(timeout_us))
            return SOAPY_SDR_TIMEOUT;
        const bool overflow = rx_.overflow.is_due(rx_.count, number("overflow_every", 0));
        const size_t count = std::min(overflow ? GAP : room, heard_.count - taken_);
        std::copy_n(heard_.samples + taken_, std::min(count, room), static_cast<Sample*>(buffers[0]));
        flags = SOAPY_SDR_HAS_TIME;
        time_ns = std::llround(rx_.count * 1e9 / side_[RX].rate);
        taken_ += count;
        rx_.count += count;
        return overflow ? SOAPY_SDR_OVERFLOW : count;
    }

private:
    struct Side {
        double rate = 1e6, lo = 1e9, shift = 0, gain = 0, amp = 0, bandwidth = 20e6;
        std::string antenna = "TX/RX";
    };
    struct Receiver {
        int socket = -1;
        std::atomic<bool> active{ false };
        bool in_burst = false, owns_file = false;
        size_t count = 0;
        Fault overflow;
    };

    std::string locked(const std::string& part) const { return text("unlocked") == part ? "false" : "true"; }
    // SoapySDR adds the parts. UHD, which opens it with a `type`, subtracts the receiver's shift.
    double freq(int d) const { return side_[d].lo + (d == RX && args_.count("type") ? -1 : 1) * side_[d].shift; }
    Tuning tuning(int d) const { return { side_[d].rate, freq(d), side_[d].lo, side_[d].gain + side_[d].amp }; }

    void plug_in()
    {
        const int end = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
        if (cable_is_file() && is_abandoned())
            unlink(address_.sun_path);
        if (has_cable() && bind(end, (sockaddr*)&address_, sizeof address_)) {
            const bool is_taken = errno == EADDRINUSE;
            close(end);
            throw std::runtime_error(is_taken ? "the cable already has a receiver" : "the cable cannot be made");
        }
        rx_.socket = end;
        rx_.owns_file = cable_is_file();
    }

    void unplug()
    {
        if (std::exchange(rx_.owns_file, false))
            unlink(address_.sun_path);
        close(std::exchange(rx_.socket, -1));
    }

    // Whether the cable's file is a socket that a killed receiver left behind.
    bool is_abandoned() const
    {
        struct stat file;
        if (lstat(address_.sun_path, &file) || !S_ISSOCK(file.st_mode))
            return false;
        const int probe = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
        const bool is_refused = connect(probe, (sockaddr*)&address_, sizeof address_) && errno == ECONNREFUSED;
        close(probe);
        return is_refused;
    }

    // With the echo of the samples before.
    Sample echoed(Sample sample)
    {
        if (!echo_)
            return sample;
        past_.push_back(sample);
        const Sample late = past_.front();
        past_.pop_front();
        return sample + echo_ * late;
    }

    // Null for the receive stream.
    Transmitter* transmitter(Stream* stream)
    {
        return stream == reinterpret_cast<Stream*>(&rx_) ? nullptr : reinterpret_cast<Transmitter*>(stream);
    }

    // The bridge deactivates a transmit stream after each burst, which must not stop its buffer.
    int set_active(Stream* stream, bool active)
    {
        if (!transmitter(stream))
            rx_.active = active;
        return 0;
    }

    // The next packet from the cable, or between bursts a packet's worth of silence; then noise on top.
    bool listen(long timeout_us)
    {
        const Side& rx = side_[RX];
        pollfd cable{ rx_.socket, POLLIN, 0 };
        const double silence_ms = 1e3 * MTU / rx.rate / number("speed", 1);
        if (poll(&cable, 1, rx_.in_burst ? timeout_us / 1000 : std::ceil(silence_ms)) > 0 &&
            recv(rx_.socket, &heard_, sizeof heard_, 0) == sizeof heard_)
            last_heard_ = now();
        else if (rx_.in_burst && now() - last_heard_ < 1)
            return false;
        else
            heard_ = Packet{ tuning(RX), MTU, true, {} };
        rx_.in_burst = !heard_.is_last;

        const double turn = 2 * M_PI * (heard_.tuning.freq - freq(RX)) / rx.rate;
        const bool in_tune = heard_.tuning.rate == rx.rate && std::abs(turn) < M_PI;
        const float gain = in_tune * amplitude(heard_.tuning.gain - number("loss", 30) + tuning(RX).gain);
        const Sample* noise = noise_.data() + random_() % (noise_.size() - MTU);
        for (size_t i = 0; i < heard_.count; ++i) {
            const Sample sample = echoed(heard_.samples[i]) * std::polar<float>(gain, phase_ + turn * i) + noise[i];
            heard_.samples[i] = { std::clamp(sample.real(), -1.f, 1.f), std::clamp(sample.imag(), -1.f, 1.f) };
        }
        phase_ = std::fmod(phase_ + turn * heard_.count, 2 * M_PI);
        taken_ = 0;
        return true;
    }

    Side side_[2];
    Receiver rx_;
    std::string clock_source_ = "internal";
    double last_heard_ = 0, phase_ = 0;
    const float echo_ = number("echo", 0);
    std::deque<Sample> past_ = std::deque<Sample>(size_t(number("echo_delay", 3)));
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

// SoapySDR calls this even if the driver has found nothing.
SoapySDR::Device* make(const Kwargs& args)
{
    if (args.count("absent"))
        throw std::runtime_error("no virtual radio is plugged in");
    return new VirtualRadio(args);
}

const SoapySDR::Registry registration("crmoop_virtual", find, make, SOAPY_SDR_ABI_VERSION);

} // namespace
