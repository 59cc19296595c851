package router

import "golang.org/x/time/rate"

// limits bound what other nodes can make this one say and do.
type limits struct {
	frameErrors, problems, routes *rate.Limiter // reports
	traces, narratives            *rate.Limiter // frames acted on
}

// Each limit is a number a second, and a burst.
const (
	errorRate, errorBurst         = 1, 10
	routeRate, routeBurst         = 50, 1000
	traceRate, traceBurst         = 500, 2000
	narrativeRate, narrativeBurst = 5, 100
)

func newLimits() limits {
	return limits{
		frameErrors: rate.NewLimiter(errorRate, errorBurst),
		problems:    rate.NewLimiter(errorRate, errorBurst),
		routes:      rate.NewLimiter(routeRate, routeBurst),
		traces:      rate.NewLimiter(traceRate, traceBurst),
		narratives:  rate.NewLimiter(narrativeRate, narrativeBurst),
	}
}

func (r *Router) mayReport(limit *rate.Limiter) bool {
	if limit.Allow() {
		return true
	}
	r.counters.suppressed.Add(1)
	return false
}
