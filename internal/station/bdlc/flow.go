package bdlc

import "time"

// MaxUnacknowledged bounds the bytes that a link holds for retransmission.
const MaxUnacknowledged = 16 << 20

const (
	maxFirstFlight = 64 << 10
	// queueAllowance is how long frames may wait in the line below us, where the
	// router's fair queue cannot reorder them.
	queueAllowance = 15 * time.Millisecond
	// A lossy line gets less, since every frame queued behind a lost one is sent again.
	lossyQueueAllowance = 2 * time.Millisecond
	// lossMemory is how long after a loss the line still counts as lossy.
	lossMemory = 10 * time.Second
	// After crowdedSamples slow round trips with the least possible in flight, queueing
	// cannot be the cause. The line's own delay may have grown, so it is measured again.
	crowdedSamples = 8
	minLossyWindow = 3
)

// flow measures the line, and from that bounds what is in flight: in bytes, to
// a little over the product of bandwidth and delay, and in frames, to what is
// likely to arrive before the next loss.
type flow struct {
	measured           bool
	smoothed, variance time.Duration
	least              time.Duration // the round trip of an empty line
	leastAt            time.Duration

	delivered uint64
	limit     int
	crowded   int
	draining  bool // to let a poll measure the empty line

	largestSent, largestReceived recentPeak
	largestQuick                 int // the most bytes seen to be acknowledged promptly

	hasLost      bool
	lostAt       time.Duration
	run, meanRun int // frames between losses
}

func (f *flow) start(s *Settings) {
	*f = flow{
		smoothed:  2 * s.Delay,
		delivered: f.delivered,
		limit:     int(min(s.Speed*queueAllowance.Seconds(), maxFirstFlight)),
	}
}

// recentPeak is the largest of the latest sizes.
type recentPeak int

func (p *recentPeak) add(size int) { *p = max(recentPeak(size), *p-*p/64) }

// floor returns the least that may be in flight: one frame being sent and one
// being acknowledged, and a third if acknowledgments wait behind long frames.
// Two-way alternate operation needs four, to make up for the time that each turnaround costs.
func (f *flow) floor(alternate bool) int {
	frame := int(max(f.largestSent, f.largestReceived, 1))
	switch {
	case alternate:
		return 4 * frame
	case 2*int(f.largestReceived) > frame:
		return 3 * frame
	}
	return 2 * frame
}

func (f *flow) byteLimit(alternate bool) int { return max(f.limit, f.floor(alternate)) }

// frameLimit keeps down what a loss wastes, since every frame behind a lost one
// is sent again. For a while after a loss it also stays within half the sequence numbers,
// where the receiver can tell a duplicate from a gap.
func (f *flow) frameLimit(modulo int) int {
	if !f.hasLost {
		return modulo
	}
	limit := max(max(f.run, f.meanRun)/2, minLossyWindow)
	if f.run < 2*modulo {
		return min(limit, modulo/2)
	}
	return limit
}

func (f *flow) lossy(now time.Duration) bool { return f.hasLost && now-f.lostAt < lossMemory }

func (f *flow) lost(now time.Duration) {
	if !f.hasLost {
		f.meanRun = f.run
	}
	f.meanRun += (f.run - f.meanRun) / 4
	f.hasLost, f.lostAt, f.run = true, now, 0
}

func (f *flow) sample(roundTrip time.Duration) {
	if !f.measured {
		f.measured, f.smoothed, f.variance, f.least = true, roundTrip, roundTrip/2, roundTrip
		return
	}
	f.variance += ((f.smoothed - roundTrip).Abs() - f.variance) / 4
	f.smoothed += (roundTrip - f.smoothed) / 8
}

func (f *flow) measuredAlone(roundTrip, now time.Duration) {
	f.sample(roundTrip)
	f.least, f.leastAt, f.crowded = roundTrip, now, 0
}

// acknowledged learns from the newest of the frames that one N(R) covers.
func (f *flow) acknowledged(newest *slot, frames, bytes int, alternate bool, now time.Duration) {
	const longRun = 1 << 16
	f.run = min(f.run+frames, longRun)
	f.delivered += uint64(bytes)
	if newest.resent {
		return // either transmission may be the one acknowledged
	}
	roundTrip := now - newest.sentAt
	f.sample(roundTrip)
	f.least = min(f.least, roundTrip)

	flight := int(f.delivered - newest.delivered)
	if roundTrip < minResponseTime/2 {
		f.largestQuick = max(f.largestQuick, flight)
	}
	allowance := queueAllowance
	if f.lossy(now) {
		allowance = lossyQueueAllowance
	}
	if roundTrip <= f.least+f.least/8+allowance/3 {
		if 2*flight >= f.limit { // nothing is queueing, and the limit is in use
			f.limit = min(f.limit+bytes, MaxUnacknowledged)
		}
		f.crowded = 0
		return
	}
	target := f.least + f.least/4 + allowance
	fit := int(float64(flight) * float64(target) / float64(roundTrip))
	switch {
	case fit > f.limit:
		f.limit = min(fit, f.limit+bytes, MaxUnacknowledged)
	case roundTrip > target:
		f.limit -= (f.limit - fit) / 4
		if f.limit <= f.floor(false) && !alternate {
			f.crowded++
		}
	}
	if f.crowded >= crowdedSamples && now-f.leastAt > max(time.Second, 16*roundTrip) {
		f.draining, f.crowded, f.leastAt = true, 0, now
	}
}
