FROM --platform=$BUILDPLATFORM golang:1.26-alpine AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETARCH VERSION
RUN CGO_ENABLED=0 GOARCH=$TARGETARCH go build -trimpath -o /out/ \
      -ldflags "-s -w -X github.com/warmshelf/warmshelf/internal/version.release=$VERSION" ./cmd/... \
    && ln -s warmshelf /out/memcached \
    && cp deploy/docker-entrypoint.sh /out/ && chmod 755 /out/docker-entrypoint.sh \
    && CGO_ENABLED=0 GOARCH=$TARGETARCH sh deploy/notices.sh >/NOTICES

# Alpine has the sh and nc that start scripts and health checks use.
FROM alpine:3.23
# As in the official image, there are /home/memcache, where Zulip writes its SASL files, and /entrypoint.sh.
RUN addgroup -g 11211 memcache && adduser -D -u 11211 -G memcache memcache \
    && mkdir /data && chown memcache:memcache /data \
    && ln -s usr/local/bin/docker-entrypoint.sh /entrypoint.sh
COPY --from=build /out/ /usr/local/bin/
COPY --from=build /NOTICES /usr/share/licenses/warmshelf/NOTICES
# A number, so that Kubernetes can verify runAsNonRoot.
USER 11211:11211
EXPOSE 11211
ENTRYPOINT ["docker-entrypoint.sh"]
CMD ["memcached"]
