// Package otlp sends OTLP messages over HTTP and gRPC, and encodes OTLP JSON.
//
// Both protocols go through net/http. An export is one unary call, and linking
// the SDK's exporters for it would cost every hook and proxy memory and start-up
// time, with export on or off. They also hide how many spans were rejected.
package otlp

import (
	"bytes"
	"compress/gzip"
	"context"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/knowledge/secrets"
)

const (
	maxAnswer  = 64 << 10 // bytes
	grpcPrefix = 5        // a flag for compression, and a length
)

// A Client sends one signal to one endpoint. It is safe for concurrent use.
type Client struct {
	url      *url.URL
	protocol string
	header   http.Header
	gzip     bool
	timeout  time.Duration
	http     *http.Client
	warn     func(string)
}

// An Error says why a request was not accepted whole.
type Error struct {
	Message string
	// Refused is set if the collector refused the request for good. Otherwise
	// it is worth sending again.
	Refused bool
	// Rejected, if it is not 0, is how many items were refused. The rest were accepted.
	Rejected int64
	Busy     bool          // the collector answered, and asked for patience
	After    time.Duration // how long it asked for
}

func (e *Error) Error() string { return e.Message }

// String returns the endpoint, without any credentials.
func (c *Client) String() string {
	if c.protocol == GRPC {
		return c.url.Scheme + "://" + c.url.Host + " (gRPC)"
	}
	return c.url.Scheme + "://" + c.url.Host + c.url.Path
}

// Close drops idle connections.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// Send makes one attempt to export a TracesData or a MetricsData, which are
// the same on the wire as the export requests. Its error is an [*Error].
func (c *Client) Send(ctx context.Context, m proto.Message) error {
	if c.timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, c.timeout)
		defer cancel()
	}
	request, err := c.request(ctx, m)
	if err != nil {
		return &Error{Message: "encoding the request: " + err.Error(), Refused: true}
	}
	response, err := c.http.Do(request)
	if err != nil {
		return c.unanswered(ctx, err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxAnswer))
	switch {
	case err != nil:
		return c.unanswered(ctx, err)
	case response.StatusCode/100 != 2:
		return httpError(response, body)
	case c.protocol == GRPC:
		return c.grpcAnswer(response, body)
	case strings.Contains(response.Header.Get("Content-Type"), "html"):
		return &Error{Message: "it answered with a web page, so it is not an OTLP endpoint", Refused: true}
	case isJSON(response):
		return c.partialJSON(body)
	}
	return c.partial(body)
}

func (c *Client) request(ctx context.Context, m proto.Message) (*http.Request, error) {
	header := c.header.Clone()
	var body []byte
	var err error
	if c.protocol == HTTPJSON {
		body = AppendJSON(nil, m)
	} else if body, err = proto.Marshal(m); err != nil {
		return nil, err
	}
	compressed, encoding := byte(0), "Content-Encoding"
	if c.protocol == GRPC {
		encoding = "Grpc-Encoding"
	}
	if c.gzip {
		var buf bytes.Buffer
		w := gzip.NewWriter(&buf)
		_, _ = w.Write(body) // a Buffer takes everything
		_ = w.Close()
		body, compressed = buf.Bytes(), 1
		header.Set(encoding, "gzip")
	}
	switch c.protocol {
	case GRPC:
		body = append(binary.BigEndian.AppendUint32([]byte{compressed}, uint32(len(body))), body...)
		header.Set("Content-Type", "application/grpc")
		header.Set("Te", "trailers")
	case HTTPJSON:
		header.Set("Content-Type", "application/json")
	default:
		header.Set("Content-Type", "application/x-protobuf")
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, c.url.String(), bytes.NewReader(body))
	if err == nil {
		request.Header = header
	}
	return request, err
}

func (c *Client) unanswered(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		c.Close() // an HTTP/2 connection that has died silently would be used again
		return &Error{Message: "it did not answer in time"}
	}
	if u, ok := errors.AsType[*url.Error](err); ok {
		err = u.Err // the URL may hold a token
	}
	return &Error{Message: quote(err.Error())}
}

func isJSON(r *http.Response) bool { return strings.Contains(r.Header.Get("Content-Type"), "json") }

func httpError(r *http.Response, body []byte) error {
	detail := body
	if strings.Contains(r.Header.Get("Content-Type"), "protobuf") {
		detail = field(body, 2) // of a google.rpc.Status
	}
	e := &Error{Message: explain("HTTP "+strconv.Itoa(r.StatusCode)+" "+http.StatusText(r.StatusCode), string(detail))}
	switch r.StatusCode {
	case http.StatusTooManyRequests, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		e.Busy = true
		after := r.Header.Get("Retry-After")
		if seconds, err := strconv.ParseUint(after, 10, 31); err == nil {
			e.After = time.Duration(seconds) * time.Second
		} else if at, err := http.ParseTime(after); err == nil {
			e.After = time.Until(at)
		}
	default:
		e.Refused = true
	}
	return e
}

func (c *Client) grpcAnswer(r *http.Response, body []byte) error {
	trailer := r.Trailer
	if trailer.Get("Grpc-Status") == "" {
		trailer = r.Header // an answer without a body has no separate trailer
	}
	code, err := strconv.Atoi(trailer.Get("Grpc-Status"))
	if err != nil {
		return &Error{Message: "its answer is not gRPC; check the port and the protocol", Refused: true}
	}
	if code == 0 {
		if len(body) <= grpcPrefix {
			return nil
		}
		message := body[grpcPrefix:]
		if body[0] == 1 {
			if z, err := gzip.NewReader(bytes.NewReader(message)); err == nil {
				message, _ = io.ReadAll(io.LimitReader(z, maxAnswer)) // the status has said that it was accepted
			}
		}
		return c.partial(message)
	}
	detail, _ := url.PathUnescape(trailer.Get("Grpc-Message")) // only a help to the reader
	e := &Error{Message: explain("gRPC status "+strconv.Itoa(code), detail)}
	const resourceExhausted = 8
	after, throttled := retryInfo(trailer.Get("Grpc-Status-Details-Bin"))
	// Cancelled, DeadlineExceeded, Aborted, OutOfRange, Unavailable and DataLoss.
	e.Busy = slices.Contains([]int{1, 4, 10, 11, 14, 15}, code) || code == resourceExhausted && throttled
	e.Refused, e.After = !e.Busy, after
	return e
}

// retryInfo finds a google.rpc.RetryInfo among the details of a status.
func retryInfo(header string) (after time.Duration, found bool) {
	status, _ := base64.RawStdEncoding.DecodeString(strings.TrimRight(header, "=")) // if malformed, there is none
	for _, detail := range fields(status, 3) {
		if bytes.HasSuffix(field(detail, 1), []byte("/google.rpc.RetryInfo")) {
			delay := field(field(detail, 2), 1)
			return time.Duration(min(number(delay, 1), 1<<31))*time.Second + time.Duration(number(delay, 2)), true
		}
	}
	return 0, false
}

// partial reads the partial_success of an export response.
func (c *Client) partial(body []byte) error {
	success := field(body, 1)
	return c.rejection(int64(number(success, 1)), string(field(success, 2)))
}

func (c *Client) partialJSON(body []byte) error {
	var answer struct {
		Success struct {
			Spans   jsontext.Value `json:"rejectedSpans"`
			Points  jsontext.Value `json:"rejectedDataPoints"`
			Message string         `json:"errorMessage"`
		} `json:"partialSuccess"`
	}
	_ = json.Unmarshal(body, &answer) // the status has said that it was accepted
	count, _ := strconv.ParseInt(strings.Trim(string(answer.Success.Spans)+string(answer.Success.Points), `"`), 10, 64)
	return c.rejection(count, answer.Success.Message)
}

func (c *Client) rejection(count int64, message string) error {
	if count > 0 {
		return &Error{Message: explain(fmt.Sprintf("it rejected %d of a batch", count), message), Refused: true, Rejected: count}
	}
	if strings.TrimSpace(message) != "" && c.warn != nil {
		c.warn(explain("the collector at "+c.String()+" accepted a batch with a warning", message))
	}
	return nil
}

func explain(what, detail string) string {
	if detail = strings.TrimSpace(detail); detail == "" || !utf8.ValidString(detail) {
		return what
	}
	return what + ": " + quote(detail)
}

// quote makes a collector's text fit for a log.
func quote(text string) string { return plain.Clip(secrets.Mask(text), 240) }

// fields returns the values of a protobuf field, up to the first malformed byte.
// A varint is left encoded.
func fields(message []byte, want protowire.Number) (values [][]byte) {
	for len(message) > 0 {
		num, typ, size := protowire.ConsumeField(message)
		if size < 0 {
			break
		}
		if num == want {
			_, _, tag := protowire.ConsumeTag(message)
			value := message[tag:size]
			if typ == protowire.BytesType {
				value, _ = protowire.ConsumeBytes(value)
			}
			values = append(values, value)
		}
		message = message[size:]
	}
	return values
}

func field(message []byte, num protowire.Number) []byte {
	if values := fields(message, num); len(values) > 0 {
		return values[len(values)-1]
	}
	return nil
}

func number(message []byte, num protowire.Number) uint64 {
	n, _ := protowire.ConsumeVarint(field(message, num))
	return n
}
