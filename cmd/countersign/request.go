package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httputil"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/countersign/countersign/internal/outgoing"
)

type request struct {
	call
	wire
	include, head, verbose, silent, fail, follow bool
	output, agent                                string
	maxTime                                      float64
}

func requestCommand() *cobra.Command {
	var r request
	cmd := &cobra.Command{
		Use:   "request URL",
		Short: "Send a signed request",
		Long:  "Sign a request, send it and print the response. It takes curl's most common flags.",
		Example: `  countersign request --client billing --key billing.key https://api.example.com/orders
  countersign request --client billing --key billing.key -i --json '{"amount":100}' https://api.example.com/orders`,
		RunE: func(cmd *cobra.Command, args []string) error { return r.run(cmd, args[0]) },
	}
	r.call.declare(cmd)
	r.wire.declare(cmd)
	f := cmd.Flags()
	f.BoolVarP(&r.include, "include", "i", false, "print the response's headers too")
	f.BoolVarP(&r.head, "head", "I", false, "send HEAD, and print the response's headers")
	f.BoolVarP(&r.verbose, "verbose", "v", false, "print the headers of each request and response on standard error")
	f.BoolVarP(&r.silent, "silent", "s", false, "do not mention a refusal on standard error")
	f.BoolP("show-error", "S", false, "accepted for curl's sake; errors are always shown")
	f.BoolVarP(&r.fail, "fail", "f", false, "for a status of 400 or more, print no body and exit with 22")
	f.BoolVarP(&r.follow, "location", "L", false, "follow redirects, and sign those that stay at the origin")
	f.StringVarP(&r.output, "output", "o", "", "write the response to this `file`")
	f.Float64VarP(&r.maxTime, "max-time", "m", 0, "give up after so many `seconds`")
	f.StringVarP(&r.agent, "user-agent", "A", "countersign", "the User-Agent")
	return cmd
}

func (r *request) run(cmd *cobra.Command, url string) error {
	if r.head {
		r.method, r.include = http.MethodHead, true
	}
	base, err := r.logged(cmd.ErrOrStderr())
	if err != nil {
		return err
	}
	client := &http.Client{Timeout: time.Duration(r.maxTime * float64(time.Second))}
	if client.Transport, err = r.signer(cmd, base); err != nil {
		return err
	}
	if !r.follow {
		client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	}
	req, err := r.request(cmd, url)
	if err != nil {
		return err
	}
	req.Header.Set("User-Agent", cmp.Or(req.Header.Get("User-Agent"), r.agent))
	resp, err := client.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()

	if reason := resp.Header.Get("X-Countersign-Reason"); reason != "" && !r.silent {
		cmd.PrintErrf("countersign: status %d, reason %q\n", resp.StatusCode, reason)
	}
	if r.fail && resp.StatusCode >= 400 {
		return exitStatus(22)
	}
	if r.output == "" || r.output == "-" {
		return r.print(cmd.OutOrStdout(), resp)
	}
	f, err := os.Create(r.output)
	if err != nil {
		return err
	}
	return errors.Join(r.print(f, resp), f.Close())
}

func (r *request) print(w io.Writer, resp *http.Response) error {
	if r.include {
		head, _ := httputil.DumpResponse(resp, false)
		if _, err := w.Write(head); err != nil {
			return err
		}
	}
	_, err := io.Copy(w, resp.Body)
	return err
}

// logged returns the transport, which prints what it sends and gets if --verbose is set.
func (r *request) logged(log io.Writer) (http.RoundTripper, error) {
	t, err := r.transport()
	if err != nil || !r.verbose {
		return t, err
	}
	quote := func(mark string, head []byte) {
		for line := range strings.Lines(string(head)) {
			fmt.Fprintln(log, strings.TrimSpace(mark+" "+line))
		}
	}
	return outgoing.Func(func(req *http.Request) (*http.Response, error) {
		head, _ := httputil.DumpRequest(req, false)
		quote(">", head)
		resp, err := t.RoundTrip(req)
		if err == nil {
			head, _ = httputil.DumpResponse(resp, false)
			quote("<", head)
		}
		return resp, err
	}), nil
}
