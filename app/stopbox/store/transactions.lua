-- Every change to a record. ARGV[1] names the function and the rest are its arguments.
--
--   stopbox:KIND:ID             a pricing, policy, dataset or name of a policy, as a hash
--   stopbox:index:KIND          its ids, scored by order of creation
--   stopbox:index:STATUS        the ids of the pricings in one status, scored likewise
--   stopbox:leases              running pricings, scored by when their worker counts as dead
--   stopbox:ended               ended pricings, scored by when they ended
--   stopbox:spared              the order up to which retention has found only policies with names
--   stopbox:chunks:ID           a dataset's numbers
--   stopbox:totals              counters for the metrics
--
-- Times are milliseconds on the server's clock, so the clocks of the workers do not matter.

local P = 'stopbox:'
local BATCH = 500 -- The deletions of one call: a few milliseconds, in which others wait.
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local T = {}

local function whole(number) return string.format('%d', number) end
local function pricing(id) return P .. 'pricing:' .. id end
local function policy(id) return P .. 'policy:' .. id end
local function named(name) return redis.call('HGET', P .. 'name:' .. name, 'policy_id') end
local function field(id, name) return redis.call('HGET', pricing(id), name) end
local function announce(topic, id) redis.call('PUBLISH', P .. 'events', topic .. ':' .. id) end
local function count(name, amount) redis.call('HINCRBYFLOAT', P .. 'totals', name, amount) end
local function holds(id, token) return field(id, 'token') == token end
local function extend(id, lease) redis.call('ZADD', P .. 'leases', whole(now + lease), id) end

local function insert(kind, id, ...)
  local key = P .. kind .. ':' .. id
  if redis.call('EXISTS', key) == 1 then return false end
  local order = whole(redis.call('INCR', P .. 'sequence'))
  redis.call('HSET', key, 'id', id, 'created_at', whole(now), ...)
  redis.call('ZADD', P .. 'index:' .. kind, order, id)
  return order
end

local function set_status(id, status, ...)
  redis.call('ZREM', P .. 'index:' .. field(id, 'status'), id)
  redis.call('ZADD', P .. 'index:' .. status, redis.call('ZSCORE', P .. 'index:pricing', id), id)
  redis.call('ZREM', P .. 'leases', id)
  redis.call('HDEL', pricing(id), 'token')
  redis.call('HSET', pricing(id), 'status', status, ...)
end

local function conclude(id, status, ...)
  set_status(id, status, 'stage', status, 'finished_at', whole(now), ...)
  redis.call('ZADD', P .. 'ended', whole(now), id)
  count('jobs:' .. status, 1)
  announce('ended', id)
end

local function requeue(id)
  set_status(id, 'queued', 'stage', 'queued', 'fraction', 0)
  redis.call('HDEL', pricing(id), 'started_at')
  announce('progress', id)
  return 'queued'
end

-- The name's policy loses it, and retention must look at that policy again.
local function unname(name)
  local id = named(name)
  if not id then return end
  redis.call('HDEL', policy(id), 'name')
  local order = tonumber(redis.call('ZSCORE', P .. 'index:policy', id))
  if order and order <= tonumber(redis.call('GET', P .. 'spared') or 0) then
    redis.call('SET', P .. 'spared', whole(order - 1))
  end
end

-- Earlier pricings that have not ended lose their claim to the name here. So it cannot go back to
-- one of them, even if this pricing, its policy or the name itself is deleted first.
local function give_name(name, id, policy_id, format)
  local earlier = '(' .. redis.call('ZSCORE', P .. 'index:pricing', id)
  for _, status in ipairs({'queued', 'running'}) do
    for _, other in ipairs(redis.call('ZRANGEBYSCORE', P .. 'index:' .. status, 0, earlier)) do
      if field(other, 'claims') == name then redis.call('HDEL', pricing(other), 'claims') end
    end
  end
  unname(name)
  insert('name', name)
  redis.call('HSET', P .. 'name:' .. name, 'format', format, 'updated_at', whole(now),
    'policy_id', policy_id, 'pricing_id', id)
  redis.call('HSET', policy(policy_id), 'name', name)
  announce('name_changed', name)
end

function T.insert(kind, id, ...)
  insert(kind, id, ...)
  return redis.call('HGETALL', P .. kind .. ':' .. id)
end

function T.delete(kind, id)
  local status = kind == 'pricing' and field(id, 'status')
  local name = kind == 'policy' and redis.call('HGET', policy(id), 'name')
  if name then T.delete('name', name) end
  if kind == 'name' then unname(id) end
  if redis.call('UNLINK', P .. kind .. ':' .. id) == 0 then return 0 end
  redis.call('ZREM', P .. 'index:' .. kind, id)
  if status then
    for _, index in ipairs({'index:' .. status, 'leases', 'ended'}) do
      redis.call('ZREM', P .. index, id)
    end
    announce('ended', id)
  elseif kind == 'policy' then
    announce('policy_deleted', id)
  elseif kind == 'name' then
    announce('name_changed', id)
  else
    redis.call('UNLINK', P .. 'chunks:' .. id)
  end
  return 1
end

function T.delete_some(kind, index, newest)
  local deleted = 0
  local ids = redis.call('ZRANGEBYSCORE', P .. 'index:' .. index, 0, newest, 'LIMIT', 0, BATCH)
  for _, id in ipairs(ids) do
    deleted = deleted + T.delete(kind, id)
  end
  return deleted
end

-- The chunks were written under a key that expires, so a broken upload leaves nothing behind.
function T.commit_dataset(id, staging, chunks, ...)
  if redis.call('LLEN', staging) ~= tonumber(chunks) then
    return redis.error_reply('ERR part of the upload was lost')
  end
  if insert('dataset', id, ...) then
    redis.call('RENAME', staging, P .. 'chunks:' .. id)
    redis.call('PERSIST', P .. 'chunks:' .. id)
  end
  redis.call('UNLINK', staging)
  return redis.call('HGETALL', P .. 'dataset:' .. id)
end

-- Gives {whether it is new, the record}, or nothing if the queue is full.
function T.create(id, max_queued, ...)
  local new = redis.call('EXISTS', pricing(id)) == 0
  if new then
    if redis.call('ZCARD', P .. 'index:queued') >= tonumber(max_queued) then return false end
    local order = insert('pricing', id, 'status', 'queued', 'stage', 'queued', ...)
    redis.call('ZADD', P .. 'index:queued', order, id)
  end
  return {new and 1 or 0, redis.call('HGETALL', pricing(id))}
end

function T.cancel(id)
  local status = field(id, 'status')
  if status == 'queued' or status == 'running' then conclude(id, 'cancelled') end
  return redis.call('HGETALL', pricing(id))
end

-- A worker's token lasts for one attempt. Once the pricing has moved on, its writes do nothing.
function T.claim(id, token, lease)
  if field(id, 'status') == 'queued' then
    set_status(id, 'running', 'token', token, 'stage', 'starting', 'started_at', whole(now))
    redis.call('HINCRBY', pricing(id), 'attempts', 1)
    extend(id, lease)
    announce('progress', id)
  end
  return holds(id, token) and redis.call('HGETALL', pricing(id))
end

function T.report(id, token, lease, stage, fraction)
  if not holds(id, token) then return 0 end
  extend(id, lease)
  if field(id, 'stage') ~= stage or field(id, 'fraction') ~= fraction then
    redis.call('HSET', pricing(id), 'stage', stage, 'fraction', fraction)
    announce('progress', id)
  end
  return 1
end

-- The result, its policy and the policy's name appear together or not at all.
function T.succeed(id, token, seconds, bucket, format, result, policy_id, ...)
  if not holds(id, token) then return 0 end
  if policy_id ~= '' then
    insert('policy', policy_id, ...)
    local name = field(id, 'claims')
    if name then give_name(name, id, policy_id, format) end
  end
  count('seconds:' .. bucket, 1)
  count('seconds_sum', seconds)
  conclude(id, 'succeeded', 'fraction', 1, 'format', format, 'result', result)
  return 1
end

function T.fail(id, token, reason)
  if not holds(id, token) then return 0 end
  conclude(id, 'failed', 'error', reason)
  return 1
end

-- The worker is shutting down, or the job belongs in another queue. Neither is the job's fault.
function T.release(id, token, queue)
  if not holds(id, token) then return false end
  if queue ~= '' then redis.call('HSET', pricing(id), 'queue', queue) end
  redis.call('HINCRBY', pricing(id), 'attempts', -1)
  return requeue(id)
end

function T.crash(id, token, max_attempts, reason)
  if not holds(id, token) then return false end
  count('crashes', 1)
  if tonumber(field(id, 'attempts')) < tonumber(max_attempts) then return requeue(id) end
  conclude(id, 'failed', 'error', reason)
  return 'failed'
end

-- Gives {id, token} for each running pricing whose lease has run out.
function T.overdue()
  local found = {}
  for _, id in ipairs(redis.call('ZRANGEBYSCORE', P .. 'leases', 0, whole(now))) do
    table.insert(found, {id, field(id, 'token')})
  end
  return found
end

function T.expire(age)
  local old = redis.call('ZRANGEBYSCORE', P .. 'ended', 0, whole(now - age), 'LIMIT', 0, BATCH)
  for _, id in ipairs(old) do T.delete('pricing', id) end
  return #old
end

-- A policy that has a name stays, and is not looked at again on every call.
function T.expire_policies(age)
  local deleted, spared = 0, nil
  local after = '(' .. (redis.call('GET', P .. 'spared') or 0)
  local oldest = redis.call(
    'ZRANGEBYSCORE', P .. 'index:policy', after, '+inf', 'WITHSCORES', 'LIMIT', 0, BATCH)
  for k = 1, #oldest, 2 do
    local created, name = unpack(redis.call('HMGET', policy(oldest[k]), 'created_at', 'name'))
    if not created or tonumber(created) > now - age then break end
    if name then spared = oldest[k + 1] else deleted = deleted + T.delete('policy', oldest[k]) end
  end
  if spared then redis.call('SET', P .. 'spared', spared) end
  return deleted
end

-- For a job that was accepted, when the store has since become too full for RQ's own commands.
function T.push(side, queue_key, id)
  return redis.call(side, queue_key, id)
end

-- The server refuses these two before they run if it is read-only, and the second if it is full.
function T.check_rights(...)
  for _, command in ipairs({...}) do
    local words = {}
    for word in string.gmatch(command, '%S+') do table.insert(words, word) end
    if not redis.acl_check_cmd(unpack(words)) then
      return redis.error_reply('NOPERM it may not run ' .. command)
    end
  end
  return 1
end

function T.check_room() return 1 end

-- A script that fails half way is not undone, so no change begins that could not be announced.
if not redis.acl_check_cmd('PUBLISH', P .. 'events', '') then
  return redis.error_reply('NOPERM it may not publish on the channel ' .. P .. 'events')
end
return T[ARGV[1]](unpack(ARGV, 2))
