# From the project's folder: docker build -f deploy/Dockerfile -t gatekeeper .
FROM --platform=$BUILDPLATFORM golang:1.26 AS build
ARG TARGETOS TARGETARCH
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH go build -trimpath -o /out/gatekeeper ./cmd/gatekeeper && \
    mkdir -p /out/state/keys

# It has no shell and no runtime, so it serves servers on HTTP. For one on stdio,
# copy /usr/local/bin/gatekeeper into that server's image.
FROM gcr.io/distroless/static-debian12:nonroot
COPY --from=build /out/gatekeeper /usr/local/bin/gatekeeper
COPY --from=build --chown=65532:65532 /out/state /var/lib/gatekeeper
ENV GATEKEEPER_HOME=/var/lib/gatekeeper \
    GATEKEEPER_CONFIG=/etc/gatekeeper/config.yaml \
    GATEKEEPER_LOG_FORMAT=json
USER 65532:65532
EXPOSE 8750 8751
ENTRYPOINT ["/usr/local/bin/gatekeeper"]
CMD ["serve", "--listen", "0.0.0.0:8750"]
