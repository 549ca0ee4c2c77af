package route

import (
	"errors"
	"slices"
	"strings"

	"github.com/countersign/countersign/internal/authority"
)

// Why a request has no route.
var (
	ErrUnmatched = errors.New("no route matches the request")
	ErrAmbiguous = errors.New("an upstream could read the path in ways that do not all fall under one route; send it in its plain form")
	ErrTarget    = errors.New("the request has no valid host and path")
)

// A Table is the routes in order. The first that matches a request governs it.
type Table struct {
	routes []*Route
	index  index
}

// NewTable returns the table of routes that no longer change.
func NewTable(routes []*Route) *Table { return &Table{routes, newIndex(routes)} }

// A match says how a route fits a request, over all the ways in which
// upstreams read it.
type match int

const (
	never match = iota
	maybe
	always
)

// Match returns the route for a request.
//
// Upstreams differ in how they read a path, and we do not know ours. So every
// route that is the first match under some reading is a candidate, and the
// result is the candidate that is at least as strict as all the others.
func (t *Table) Match(method, host, target string) (*Route, error) {
	name, ok := authority.Name(host)
	if !ok || !strings.HasPrefix(target, "/") {
		return nil, ErrTarget
	}
	p := readPath(target, make([]string, 0, 16))

	candidates := make([]*Route, 0, 4)
	for _, i := range t.index.find(name, p, make([]int, 0, 16)) {
		r := t.routes[i]
		switch min(matchMethod(r.Methods, method), r.PathPrefix.match(p)) {
		case maybe:
			candidates = append(candidates, r)
		case always:
			return strictest(append(candidates, r))
		}
	}
	if len(candidates) > 0 {
		return nil, ErrAmbiguous
	}
	return nil, ErrUnmatched
}

func strictest(candidates []*Route) (*Route, error) {
	for _, r := range candidates {
		if !slices.ContainsFunc(candidates, func(other *Route) bool { return other != r && !r.asStrictAs(other) }) {
			return r, nil
		}
	}
	return nil, ErrAmbiguous
}

// matchMethod allows for upstreams that answer HEAD with their GET handler, or
// that ignore the method's case.
func matchMethod(methods []Method, method string) match {
	if len(methods) == 0 || slices.Contains(methods, Method(method)) {
		return always
	}
	upper := Method(strings.ToUpper(method))
	if slices.Contains(methods, upper) || upper == "HEAD" && slices.Contains(methods, "GET") {
		return maybe
	}
	return never
}

// Shadow returns an earlier route that takes every request of routes[i], or nil.
func Shadow(routes []*Route, i int) *Route {
	r := routes[i]
	for _, earlier := range routes[:i] {
		if (len(earlier.Hosts) == 0 || len(r.Hosts) > 0 && subset(r.Hosts, earlier.Hosts)) &&
			(len(earlier.Methods) == 0 || len(r.Methods) > 0 && subset(r.Methods, earlier.Methods)) &&
			len(earlier.PathPrefix) <= len(r.PathPrefix) && slices.Equal(earlier.PathPrefix, r.PathPrefix[:len(earlier.PathPrefix)]) {
			return earlier
		}
	}
	return nil
}
