package authz

import (
	"hash/maphash"
	"time"

	"github.com/countersign/countersign/internal/authority"
)

const (
	// minCost stands for reading a check and answering it, which a shed one takes too.
	minCost = 50 * time.Microsecond
	// maxCost lies above a slow signature. A check that took longer has mostly
	// waited, for a device store or for its next turn on a processor.
	maxCost = 2 * time.Millisecond
	// halfLife is in checks. With the two costs, it keeps the callers under 30,000.
	halfLife = 4096
)

// callers knows the processor time that each source address has lately taken. The
// address is all that can be trusted before a signature has been verified.
type callers struct {
	seconds map[uint64]float64
	// squares/total is the time of the caller on whom a typical moment is spent.
	total, squares float64
	checks         int
}

var callerSeed = maphash.MakeSeed()

func callerOf(address string) uint64 { return maphash.String(callerSeed, authority.Caller(address)) }

func (c *callers) charge(address string, verifying time.Duration) {
	if c.seconds == nil {
		c.seconds = map[uint64]float64{}
	}
	if c.checks++; c.checks%halfLife == 0 {
		c.halve()
	}
	caller, cost := callerOf(address), min(minCost+verifying, maxCost).Seconds()
	before := c.seconds[caller]
	c.seconds[caller] = before + cost
	c.total, c.squares = c.total+cost, c.squares+(2*before+cost)*cost
}

func (c *callers) halve() {
	c.total, c.squares = 0, 0
	for caller, seconds := range c.seconds {
		if seconds /= 2; seconds < minCost.Seconds() {
			delete(c.seconds, caller)
			continue
		}
		c.seconds[caller], c.total, c.squares = seconds, c.total+seconds, c.squares+seconds*seconds
	}
}

// heavy reports whether a caller takes half of what is typical, give or take a
// check. So in a crowd that sends one check each, everyone is heavy.
func (c *callers) heavy(address string) bool {
	return (2*c.seconds[callerOf(address)]+maxCost.Seconds())*c.total >= c.squares
}
